#pragma once

#include <vector>

#include "store/catalog/chunk_table.h"
#include "store/catalog/fragment_table.h"
#include "store/catalog/inode_table.h"

namespace dedupfs::store {

// A range of a file that maps to a slice of one chunk.
struct Extent {
  uint64_t offset = 0;
  uint64_t length = 0;
  ChunkId chunk{};
  uint64_t chunk_offset = 0;
  Generation born{};
  Generation died{};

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

  ExtentTable(Database& database, Counters& counters, ChunkTable& chunks, FragmentTable& fragments)
      : Table(database, counters), chunks_(chunks), fragments_(fragments) {}

  // The first `limit` extents that overlap [begin, end), in order and unclipped.
  std::vector<Extent> list(InodeId inode, uint64_t begin, uint64_t end, size_t limit = SIZE_MAX,
                           Generation as_of = kLive) const;

  // How many live extents start in [begin, end).
  uint64_t count(InodeId inode, uint64_t begin, uint64_t end) const;

  // Where the last `count` extents start; 0 if there are fewer.
  uint64_t start_of_last(InodeId inode, size_t count) const;

  // When the last extent was born; kLive if there is none.
  Generation birth_of_last(InodeId inode) const;

  // Makes [begin, end) a hole. An extent that this slices has its region marked as fragmented.
  enum class Marking { kMark, kLeave };
  void punch(Inode& inode, uint64_t begin, uint64_t end, Marking marking = Marking::kMark);

  // How many rows `punch` has kept for a snapshot since the volume was opened.
  uint64_t retired() const { return retired_; }

  // Its range must be a hole.
  void insert(Inode& inode, const Extent& extent);

  bool purge(Generation died, Generation born_after, size_t limit);

  // The rows that `purge` would remove, `limit` at a time. Start with a default cursor.
  struct DeadCursor {
    Generation born{};
    InodeId inode{};
    uint64_t offset = 0;
  };
  std::vector<ChunkId> chunks_of_dead(Generation died, Generation born_after, DeadCursor& cursor,
                                      size_t limit) const;

  // Looks at the next few hundred rows of the whole table for one whose chunk has no row.
  struct Cursor {
    InodeId inode{};
    Generation died{};
    uint64_t offset = 0;
    bool is_at_end = false;
  };
  bool next_lack_a_chunk(Cursor& cursor) const;

 private:
  std::vector<Extent> list_died_in(Generation died, InodeId inode, uint64_t begin, uint64_t end,
                                   size_t limit, Generation as_of) const;
  void erase(Inode& inode, const Extent& extent);

  ChunkTable& chunks_;
  FragmentTable& fragments_;
  uint64_t retired_ = 0;
};

}  // namespace dedupfs::store
