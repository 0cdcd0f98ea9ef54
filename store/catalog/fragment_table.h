#pragma once

#include "store/catalog/table.h"

namespace dedupfs::store {

// A stretch of a live file in which a chunk was sliced, or a piece stored that ends at no real cut.
struct Fragmented {
  static constexpr uint64_t kRegionBytes = 2 * kMiB;

  InodeId inode{};
  uint64_t region = 0;
  int64_t marked_at_s = 0;

  uint64_t begin() const { return region * kRegionBytes; }
  uint64_t end() const { return begin() + kRegionBytes; }
};

// Where cutting afresh may pay. It is only a hint: a row may outlive its file.
class FragmentTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  void mark(InodeId inode, uint64_t offset);
  void erase(const Fragmented& fragmented);

  std::optional<Fragmented> next(const Fragmented& after) const;
  uint64_t count() const;
};

}  // namespace dedupfs::store
