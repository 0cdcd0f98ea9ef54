#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

// A new file or tree that appears whole or not at all. It is built as an orphan, which a crash or a
// failure leaves to be removed like any other. Nothing here stamps its directories.
class Graft : Immovable {
 public:
  // Throws unless that name is free now.
  Graft(Tree& tree, Node directory, std::string_view name);
  ~Graft();

  InodeId top() const { return top_; }

  // These work within the caller's Transaction. A new inode starts with no content, and the rest as
  // it is given.
  InodeId add_top(store::Tables& tables, Inode inode);
  InodeId add(store::Tables& tables, InodeId parent, std::string_view name, Inode inode);
  static void link(store::Tables& tables, InodeId parent, std::string_view name, InodeId id);
  void remove(store::Tables& tables, const store::Entry& entry);

  // Gives it its name, which the next commit makes durable.
  void publish();

 private:
  void count_subdirectories(store::Tables& tables, InodeId parent, int more);

  Tree& tree_;
  const InodeId directory_;
  const std::string name_;
  InodeId top_{};
  uint32_t top_links_ = 0;
};

}  // namespace dedupfs::fs
