#pragma once

#include "fs/core.h"

// Reading the tree. A node that `lookup` returns is held until Lifetimes::forget.
namespace dedupfs::fs {

// "." finds any node by itself, and ".." a directory's parent, which is how NFS opens handles.
std::optional<Attributes> lookup(Tree& tree, Node directory, std::string_view name);

constexpr int64_t kDotCookie = 1;
constexpr int64_t kDotDotCookie = 2;

struct Listed {
  std::string name;
  int64_t cookie = 0;  // lists what follows it
  Attributes attributes;

  bool is_dot_or_dot_dot() const { return cookie <= kDotDotCookie; }
};

enum class Hold { kNo, kYes };

// The cookie below which all of the directory's entries now lie, and none that is added later.
int64_t end_of_listing(Tree& tree, Node directory);

// At most `limit` entries that follow `cookie`, which is 0 at first, and lie below `end`. Whatever
// else changes, an entry that stays is listed once. With Hold::kYes each node is held, but for "."
// and "..".
std::vector<Listed> list(Tree& tree, Node directory, int64_t cookie, size_t limit, Hold hold,
                         int64_t end = INT64_MAX);

std::string read_link(Tree& tree, Node node);

// For operations that hold a Transaction.
Attributes attributes_in(Tree& tree, const store::Tables& tables, Node node);

}  // namespace dedupfs::fs
