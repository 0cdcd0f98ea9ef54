#pragma once

#include <condition_variable>
#include <list>
#include <memory>
#include <unordered_map>

#include "store/base/mutex.h"
#include "store/chunks/chunk_reader.h"

namespace dedupfs::store {

using SharedBytes = std::shared_ptr<const Bytes>;

// The verified chunks that were used last. Any thread may call; if several want the same chunk,
// one reads it and the others wait.
class ChunkCache {
 public:
  ChunkCache(ChunkReader& reader, uint64_t capacity_bytes)
      : reader_(reader), capacity_bytes_(capacity_bytes) {}

  // Null if it is out of reach.
  SharedBytes get(ChunkId id, Reach reach);

  // Reads the chunks in, if they are local, unless they are here or on their way. Damage is left
  // for `get` to meet.
  void prefetch(std::vector<ChunkId> ids);

 private:
  struct Slot {
    SharedBytes bytes;  // null while it is being read
    std::list<ChunkId>::iterator recency;
    Reach reach = Reach::kLocal;  // of that read
  };

  SharedBytes load(ChunkId id, Reach reach) REQUIRES(mutex_);
  SharedBytes find(ChunkId id);
  SharedBytes fill(ChunkId id, Bytes bytes) REQUIRES(mutex_);
  void evict() REQUIRES(mutex_);

  ChunkReader& reader_;
  const uint64_t capacity_bytes_;

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable loaded_;
  std::unordered_map<ChunkId, Slot> slots_ GUARDED_BY(mutex_);
  std::list<ChunkId> oldest_first_ GUARDED_BY(mutex_);
  uint64_t used_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::store
