#pragma once

#include <unordered_map>
#include <unordered_set>

#include "fs/node.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

// An open directory.
struct Listing {
  Node directory;

  // Entries from this cookie on came after it began. With them it might never end.
  int64_t end = 0;

  // The kernel has one cache for a directory, which would mix up listings that end differently.
  bool is_cached = false;

  bool shows_snapshots = false;
};

// Any thread may call.
class Listings {
 public:
  // Returns its id. It stays cached only if no other listing of the directory is.
  uint64_t open(Listing& listing);
  Listing get(uint64_t id);
  void restart(uint64_t id, int64_t end);
  void release(uint64_t id);

 private:
  Mutex mutex_{Rank::kLeaf};
  uint64_t next_id_ GUARDED_BY(mutex_) = 1;
  std::unordered_map<uint64_t, Listing> listings_ GUARDED_BY(mutex_);
  std::unordered_set<uint64_t> cached_directories_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::fs::fuse
