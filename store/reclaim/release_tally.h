#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// Works out what would be freed if some extents went, without changing anything. It holds the
// catalog's lock only in short steps, so on a busy volume the answer is approximate.
class ReleaseTally {
 public:
  struct Result {
    uint64_t freed_bytes = 0;  // the fall in stored_bytes, after reclaiming
    uint64_t kept_bytes = 0;   // records that the extents use, and that others would still need
  };

  ReleaseTally(Volume& volume, Progress& progress);

  // An extent that uses the chunk, and whether it would go.
  void add(ChunkId chunk, bool is_released);

  // The extents that only this snapshot sees. It may have been deleted already.
  void add_snapshot(Generation snapshot);

  // `on_freed` hears of each chunk whose record would become garbage.
  Result finish(const std::function<void(const Chunk&)>& on_freed = [](const Chunk&) {});

 private:
  struct Use {
    ChunkId chunk{};
    int64_t released_refs = 0;
    int64_t released_deltas = 0;
  };

  void for_each_use(const std::function<void(const Use&, const Chunk&)>& visit);
  bool loses_all_refs(const Chunk& chunk);

  Volume& volume_;
  Progress& progress_;
  Database scratch_;
};

}  // namespace dedupfs::store
