#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

std::optional<Bytes> get_xattr(Tree& tree, Node node, std::string_view name);

// The names that `caller` may see, each ended by a NUL, as listxattr(2) gives them.
std::string list_xattrs(Tree& tree, const Caller& caller, Node node);

// `flags` are setxattr(2)'s. An access ACL also sets the mode.
void set_xattr(Tree& tree, const Caller& caller, Node node, std::string_view name, ByteView value,
               int flags);

void remove_xattr(Tree& tree, Node node, std::string_view name);

}  // namespace dedupfs::fs
