#pragma once

#include "fs/core.h"

// Adding and removing names. A node that comes back is held until Lifetimes::forget.
namespace dedupfs::fs {

struct NewNode {
  uint32_t mode = 0;  // with its type, and before the umask
  uint32_t device = 0;
  std::string_view target;  // of a symbolic link
};

Attributes create(Tree& tree, const Caller& caller, Node directory, std::string_view name,
                  const NewNode& node);
Attributes link(Tree& tree, Node node, Node directory, std::string_view name);
void unlink(Tree& tree, Node directory, std::string_view name);
void remove_directory(Tree& tree, Node directory, std::string_view name);

// Makes an inode and its entry in the caller's Transaction, leaving `directory` to be touched.
Inode add_node(store::Tables& tables, const Caller& caller, const Inode& directory,
               std::string_view name, const NewNode& node, Timestamp now);

}  // namespace dedupfs::fs
