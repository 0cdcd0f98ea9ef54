#include "fs/data/read_ahead.h"

#include <algorithm>

namespace dedupfs::fs {
namespace {

constexpr uint64_t kMaxWindowBytes = 4 * kMiB;
constexpr uint64_t kJobBytes = 256 * kKiB;
constexpr size_t kMaxChunksPerJob = 64;

// The kernel has several reads in flight, and they may overtake each other.
constexpr uint64_t kSlackReads = 4;

}  // namespace

void prefetch(store::Volume& volume, Node node, uint64_t begin, uint64_t end) noexcept {
  try {
    const std::vector<store::Extent> extents =
        volume.catalog().read()->extents.list(node.inode, begin, end, kMaxChunksPerJob, node.view);
    for (const store::Extent& extent : extents) {
      volume.chunk_cache().prefetch(extent.chunk);
    }
  } catch (const std::exception&) {
    return;  // The read itself will meet this, and report it.
  }
}

void ReadAhead::on_read(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end,
                        uint64_t file_bytes) {
  const std::lock_guard lock(mutex_);
  const uint64_t slack = kSlackReads * (end - begin);
  if (begin > streak_end_ + slack || end + slack < streak_end_) {
    streak_begin_ = begin;
    streak_end_ = fetched_until_ = end;
    return;
  }
  streak_end_ = std::max(streak_end_, end);
  fetched_until_ = std::max(fetched_until_, end);
  const uint64_t window = std::min(kMaxWindowBytes, 2 * (streak_end_ - streak_begin_));
  while (fetched_until_ < file_bytes && fetched_until_ + kJobBytes <= end + window) {
    const auto job = [&volume = pipeline.volume, node, from = fetched_until_] {
      prefetch(volume, node, from, from + kJobBytes);
    };
    if (!pipeline.pool.offer(kJobBytes, job)) {
      return;
    }
    fetched_until_ += kJobBytes;
  }
}

}  // namespace dedupfs::fs
