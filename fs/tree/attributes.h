#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

constexpr std::string_view kCapabilityName = "security.capability";

struct AttributeChanges {
  std::optional<uint32_t> permissions;
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size_bytes;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

Attributes get_attributes(Tree& tree, Node node);

// A new size or owner also takes the file's privileges, as a write by `caller` would.
Attributes set_attributes(Content& tree, Node node, const AttributeChanges& changes,
                          const Caller& caller = {});

// For a request that the kernel has not checked. `wanted` is as in access(2). Throws EACCES.
void require_access(Tree& tree, const Caller& caller, const Attributes& file, uint32_t wanted);

// Throws EISDIR or EINVAL for anything but a regular file.
uint64_t size_of_regular(Tree& tree, Node node);

// Updates the access time if the mount's rule asks for that and the volume can take it.
void note_access(Tree& tree, const Attributes& attributes);

// Takes away what a write by `caller` must take: setuid, setgid and file capabilities. Returns
// whether there was any.
bool drop_privileges(Tree& tree, const Caller& caller, Node node);
bool has_privileges(Tree& tree, Node node);

}  // namespace dedupfs::fs
