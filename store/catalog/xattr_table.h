#pragma once

#include <vector>

#include "store/catalog/table.h"

namespace dedupfs::store {

class XattrTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  std::optional<Bytes> find(InodeId inode, std::string_view name, Generation as_of = kLive);
  std::vector<std::string> names(InodeId inode, Generation as_of = kLive);

  void set(InodeId inode, std::string_view name, ByteView value);

  // Returns whether there was one.
  bool erase(InodeId inode, std::string_view name);
  bool purge(Generation died, Generation born_after, size_t limit);
};

}  // namespace dedupfs::store
