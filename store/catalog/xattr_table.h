#pragma once

#include <vector>

#include "store/catalog/row_cache.h"
#include "store/catalog/table.h"

namespace dedupfs::store {

class XattrTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  std::optional<Bytes> find(InodeId inode, std::string_view name, Generation as_of = kLive) const;
  std::vector<std::string> names(InodeId inode, Generation as_of = kLive) const;

  void set(InodeId inode, std::string_view name, ByteView value);

  // These return whether there was one.
  bool erase(InodeId inode, std::string_view name);
  bool erase_one(InodeId inode);

  bool purge(Generation died, Generation born_after, size_t limit);

  // Most inodes have no row in any generation, and are asked about again and again.
  struct Presence {
    InodeId id{};
    bool may_have_rows = false;
  };
  RowCache<Presence>& cache() { return cache_; }

 private:
  bool may_have_rows(InodeId inode) const;

  mutable RowCache<Presence> cache_;
};

}  // namespace dedupfs::store
