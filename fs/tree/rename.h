#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

struct Name {
  Node directory;
  std::string_view name;
};

struct Moved {
  Node node;
  bool has_new_dot_dot;
};

// renameat2(2), with its flags. The commit that holds the rename also holds all that was written
// to the file before it.
std::vector<Moved> rename(Tree& tree, const Caller& caller, const Name& from, const Name& to,
                          unsigned flags);

}  // namespace dedupfs::fs
