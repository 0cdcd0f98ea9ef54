#pragma once

#include "fs/core.h"
#include "fs/transfer/tree_sink.h"

namespace dedupfs::fs {

// The extended attributes that a file cannot have here, or that the caller may not set.
struct LeftOut {
  uint64_t count = 0;
  std::string first_path;
  std::string first_name;
};

// Stores the tree that `send` gives as a new directory, which appears whole or not at all, and is
// durable on return. Its members may be anything: none leads out of that directory, and a later one
// takes the place of an earlier one. Unless the caller is root, they become the caller's own.
LeftOut import_tree(Core& core, const Caller& caller, Node directory, std::string_view name,
                    const std::function<void(TreeSink&)>& send);

}  // namespace dedupfs::fs
