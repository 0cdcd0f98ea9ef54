#pragma once

#include <vector>

#include "store/base/ids.h"
#include "store/sqlite/database.h"

namespace dedupfs::store {

// Finds an inode's paths. The catalog has no index for that, so the first question builds a
// temporary one. Use it within one Transaction.
class PathFinder {
 public:
  explicit PathFinder(const Database& database);

  // One for each hard link, and at least one: "<inode N>" stands for what cannot be traced.
  std::vector<std::string> paths_of(InodeId inode, Generation as_of);

 private:
  struct Link {
    InodeId directory{};
    std::string name;
  };

  std::vector<Link> links_of(InodeId inode, Generation as_of);
  std::string path_of(Link link, Generation as_of);

  const Database& database_;
  bool has_index_ = false;
};

}  // namespace dedupfs::store
