#pragma once

#include <vector>

#include "store/catalog/chunk_table.h"
#include "store/catalog/inode_table.h"

namespace dedupfs::store {

// A range of a file that maps to a slice of one chunk.
struct Extent {
  uint64_t offset = 0;
  uint64_t length = 0;
  ChunkId chunk{};
  uint64_t chunk_offset = 0;
  Generation born{};

  uint64_t end() const { return offset + length; }

  // The part of it within [begin, end), which it must overlap.
  Extent clipped(uint64_t begin, uint64_t end) const;
};

constexpr uint64_t kEndOfFile = std::numeric_limits<int64_t>::max();

// Keeps chunks' reference counts in step, and the `mapped_bytes` of the Inode passed in, which the
// caller then saves.
class ExtentTable : public Table {
 public:
  static const Sql kSchema;

  ExtentTable(Database& database, Counters& counters, ChunkTable& chunks)
      : Table(database, counters), chunks_(chunks) {}

  // The first `limit` extents that overlap [begin, end), in order and unclipped.
  std::vector<Extent> list(InodeId inode, uint64_t begin, uint64_t end, size_t limit = SIZE_MAX,
                           Generation as_of = kLive);

  // Where the last `count` extents start; 0 if there are fewer.
  uint64_t start_of_last(InodeId inode, size_t count);

  // Makes [begin, end) a hole.
  void punch(Inode& inode, uint64_t begin, uint64_t end);

  // Its range must be a hole.
  void insert(Inode& inode, const Extent& extent);

 private:
  std::vector<Extent> list_died_in(Generation died, InodeId inode, uint64_t begin, uint64_t end,
                                   size_t limit, Generation as_of);
  void erase(Inode& inode, const Extent& extent);

  ChunkTable& chunks_;
};

}  // namespace dedupfs::store
