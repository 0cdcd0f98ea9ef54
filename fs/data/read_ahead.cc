#include "fs/data/read_ahead.h"

#include <algorithm>

#include "fs/data/stored_data.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kMaxWindowBytes = 4 * kMiB;
constexpr uint64_t kJobBytes = 512 * kKiB;
constexpr uint64_t kSmallFileBytes = 256 * kKiB;
constexpr size_t kMaxChunksPerJob = 64;

constexpr uint64_t kMaxFetchWindowBytes = 32 * kMiB;
constexpr uint64_t kFetchesPerWindow = 4;

// The kernel has several reads in flight, and they may overtake each other.
constexpr uint64_t kSlackReads = 4;

constexpr int64_t kMaxWindowInodes = 96;
constexpr int64_t kInodesPerJob = 32;
constexpr uint64_t kFilesJobBytes = kMiB;

// For the directories, links and empty files in between.
constexpr int64_t kSlackInodes = 16;

// These leave failures for a read to meet, and report.

void prefetch_starts(Pipeline& pipeline, Generation view, int64_t first_inode) noexcept {
  try {
    std::vector<ChunkId> chunks;
    {
      const store::Reading tables = pipeline.volume.catalog().read();
      uint64_t bytes = 0;
      for (int64_t inode = first_inode;
           inode < first_inode + kInodesPerJob && bytes < kFilesJobBytes; ++inode) {
        for (const store::Extent& extent : tables->extents.list(InodeId{inode}, 0, 1, 1, view)) {
          chunks.push_back(extent.chunk);
          bytes += extent.length;
        }
      }
    }
    pipeline.cache.prefetch(std::move(chunks));
  } catch (const std::exception&) {
    return;
  }
}

}  // namespace

void prefetch(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end) noexcept {
  try {
    const std::vector<store::Extent> extents = pipeline.volume.catalog().read()->extents.list(
        node.inode, begin, end, kMaxChunksPerJob, node.view);
    std::vector<ChunkId> chunks(extents.size());
    std::ranges::transform(extents, chunks.begin(), &store::Extent::chunk);
    pipeline.cache.prefetch(std::move(chunks));
  } catch (const std::exception&) {
    return;
  }
}

void ReadAhead::on_read(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end,
                        uint64_t file_bytes) {
  const Lock lock(mutex_);
  const uint64_t slack = kSlackReads * (end - begin);
  if (begin > streak_end_ + slack || end + slack < streak_end_) {
    streak_begin_ = begin;
    streak_end_ = decoded_until_ = fetched_until_ = end;
    return;
  }
  streak_end_ = std::max(streak_end_, end);
  decoded_until_ = std::max(decoded_until_, end);
  fetch_ahead(pipeline, node, file_bytes);
  const uint64_t window = std::min(kMaxWindowBytes, 2 * (streak_end_ - streak_begin_));
  while (decoded_until_ < file_bytes && decoded_until_ + kJobBytes <= end + window) {
    const auto job = [&pipeline, node, from = decoded_until_] {
      prefetch(pipeline, node, from, from + kJobBytes);
    };
    if (!pipeline.pool.offer(kJobBytes, job)) {
      return;
    }
    decoded_until_ += kJobBytes;
  }
}

void ReadAhead::fetch_ahead(Pipeline& pipeline, Node node, uint64_t file_bytes) {
  const uint64_t window = std::min(kMaxFetchWindowBytes, 8 * (streak_end_ - streak_begin_));
  const uint64_t step = std::max(kJobBytes, window / kFetchesPerWindow);
  fetched_until_ = std::max(fetched_until_, streak_end_);
  while (fetched_until_ < file_bytes && fetched_until_ + step <= streak_end_ + window) {
    const auto job = [&pipeline, node, from = fetched_until_, step] {
      try {
        fetch_stored(pipeline, node, from, from + step);
      } catch (const std::exception&) {
        return;  // As in `prefetch`.
      }
    };
    if (!pipeline.fetchers.offer(2 * kMiB, job)) {
      return;
    }
    fetched_until_ += step;
  }
}

void FileReadAhead::on_first_read(Pipeline& pipeline, Node node, uint64_t file_bytes) {
  const Lock lock(mutex_);
  const int64_t inode = number(node.inode);
  const Node last = std::exchange(last_, node);
  if (node.view != last.view || node.inode <= last.inode ||
      inode > number(last.inode) + kSlackInodes) {
    streak_files_ = decoded_until_ = 0;
  }
  if (file_bytes > kSmallFileBytes) {
    return;
  }
  decoded_until_ = std::max(decoded_until_, inode + 1);
  const int64_t window = std::min(kMaxWindowInodes, 2 * ++streak_files_);
  const auto job = [&pipeline, view = node.view, from = decoded_until_] {
    prefetch_starts(pipeline, view, from);
  };
  if (decoded_until_ + kInodesPerJob <= inode + window &&
      pipeline.pool.offer(kFilesJobBytes, job)) {
    decoded_until_ += kInodesPerJob;
  }
}

bool FileReadAhead::has_covered(Node node) {
  const Lock lock(mutex_);
  return node.view == last_.view && node.inode > last_.inode && number(node.inode) < decoded_until_;
}

}  // namespace dedupfs::fs
