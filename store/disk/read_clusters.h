#pragma once

#include <chrono>
#include <deque>
#include <unordered_set>

#include "store/base/mutex.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// For a file that is read a page at a time, in no order. Where two reads come close together, more
// will follow, so it has the disk read all of that region. Any thread may call.
class ReadClusters {
 public:
  void note_read(const File& file, uint64_t offset);

 private:
  Mutex mutex_{Rank::kLeaf};
  std::deque<uint64_t> read_once_ GUARDED_BY(mutex_);
  std::unordered_set<uint64_t> asked_for_ GUARDED_BY(mutex_);
  std::chrono::steady_clock::time_point forgets_at_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
