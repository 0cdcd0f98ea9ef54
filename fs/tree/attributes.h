#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

struct AttributeChanges {
  std::optional<uint32_t> permissions;
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size_bytes;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

Attributes get_attributes(Core& core, Node node);

// A new size or owner also takes the file's privileges, as a write by `caller` would.
Attributes set_attributes(Core& core, Node node, const AttributeChanges& changes,
                          const Caller& caller = {});

// Throws EISDIR or EINVAL for anything but a regular file.
uint64_t size_of_regular(Core& core, Node node);

// Updates the access time if the mount's rule asks for that and the volume can take it.
void note_access(Core& core, const Attributes& attributes);

// Takes away what a write by `caller` must take: setuid, setgid and file capabilities. Returns
// whether there was any.
bool drop_privileges(Core& core, const Caller& caller, Node node);
bool has_privileges(Core& core, Node node);

}  // namespace dedupfs::fs
