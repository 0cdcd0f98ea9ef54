#include "fs/data/read_ahead.h"

#include <algorithm>

#include "fs/data/stored_data.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kMaxWindowBytes = 4 * kMiB;
constexpr uint64_t kJobBytes = 256 * kKiB;
constexpr size_t kMaxChunksPerJob = 64;

constexpr uint64_t kMaxDownloadWindowBytes = 32 * kMiB;
constexpr uint64_t kDownloadsPerWindow = 4;

// The kernel has several reads in flight, and they may overtake each other.
constexpr uint64_t kSlackReads = 4;

constexpr int64_t kMaxWindowInodes = 96;
constexpr int64_t kInodesPerJob = 32;
constexpr uint64_t kFilesJobBytes = kMiB;

// For the directories, links and empty files in between.
constexpr int64_t kSlackInodes = 16;

}  // namespace

uint64_t prefetch(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end) noexcept {
  uint64_t bytes = 0;
  try {
    const std::vector<store::Extent> extents = pipeline.volume.catalog().read()->extents.list(
        node.inode, begin, end, kMaxChunksPerJob, node.view);
    for (const store::Extent& extent : extents) {
      pipeline.cache.prefetch(extent.chunk);
      bytes += extent.length;
    }
    return bytes;
  } catch (const std::exception&) {
    return bytes;  // The read itself will meet this, and report it.
  }
}

void ReadAhead::on_read(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end,
                        uint64_t file_bytes) {
  const Lock lock(mutex_);
  const uint64_t slack = kSlackReads * (end - begin);
  if (begin > streak_end_ + slack || end + slack < streak_end_) {
    streak_begin_ = begin;
    streak_end_ = decoded_until_ = downloaded_until_ = end;
    return;
  }
  streak_end_ = std::max(streak_end_, end);
  decoded_until_ = std::max(decoded_until_, end);
  download_ahead(pipeline, node, file_bytes);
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

void ReadAhead::download_ahead(Pipeline& pipeline, Node node, uint64_t file_bytes) {
  const uint64_t window = std::min(kMaxDownloadWindowBytes, 8 * (streak_end_ - streak_begin_));
  const uint64_t step = std::max(kJobBytes, window / kDownloadsPerWindow);
  downloaded_until_ = std::max(downloaded_until_, streak_end_);
  while (pipeline.downloaders && downloaded_until_ < file_bytes &&
         downloaded_until_ + step <= streak_end_ + window) {
    const auto job = [&pipeline, node, from = downloaded_until_, step] {
      try {
        fetch_stored(pipeline, node, from, from + step);
      } catch (const std::exception&) {
        return;  // As in `prefetch`.
      }
    };
    if (!pipeline.downloaders->offer(2 * kMiB, job)) {
      return;
    }
    downloaded_until_ += step;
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
  if (file_bytes > kJobBytes) {
    return;
  }
  decoded_until_ = std::max(decoded_until_, inode + 1);
  const int64_t window = std::min(kMaxWindowInodes, 2 * ++streak_files_);
  const auto job = [&pipeline, view = node.view, from = decoded_until_] {
    uint64_t bytes = 0;
    for (int64_t next = from; next < from + kInodesPerJob && bytes < kFilesJobBytes; ++next) {
      bytes += prefetch(pipeline, {InodeId{next}, view}, 0, 1);
    }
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
