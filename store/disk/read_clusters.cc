#include "store/disk/read_clusters.h"

#include <algorithm>

namespace dedupfs::store {
namespace {

// A spinning disk reads about this much in the time of a seek.
constexpr uint64_t kRegionBytes = 2 * kMiB;

// Few enough that reads all over a large file seldom meet by chance.
constexpr size_t kRegionsWatched = 16;

// The kernel may have dropped a region by then.
constexpr std::chrono::minutes kRegionLasts(5);

}  // namespace

void ReadClusters::note_read(const File& file, uint64_t offset) {
  const uint64_t start = offset - offset % kRegionBytes;
  Lock lock(mutex_);
  if (const auto now = std::chrono::steady_clock::now(); now > forgets_at_) {
    asked_for_.clear();
    forgets_at_ = now + kRegionLasts;
  }
  if (asked_for_.contains(start)) {
    return;
  }
  if (std::erase(read_once_, start) == 0) {
    read_once_.resize(std::min(read_once_.size(), kRegionsWatched - 1));
    read_once_.push_front(start);
    return;
  }
  asked_for_.insert(start);
  lock.unlock();
  file.start_reading(start, start + kRegionBytes);
}

}  // namespace dedupfs::store
