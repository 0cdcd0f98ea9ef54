#pragma once

#include "fs/data/pipeline.h"
#include "fs/node.h"
#include "store/base/mutex.h"

namespace dedupfs::fs {

// Decodes the first few chunks of a range into the cache, if they are local.
// Failures are left for a read to meet.
void prefetch(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end) noexcept;

// Watches the reads of one handle, and while they go forward has the pool decode the chunks ahead
// of them, and the fetchers get the records of those further on. Any thread may call.
class ReadAhead {
 public:
  void on_read(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end, uint64_t file_bytes);

 private:
  void fetch_ahead(Pipeline& pipeline, Node node, uint64_t file_bytes) REQUIRES(mutex_);

  Mutex mutex_{Rank::kFields};
  uint64_t streak_begin_ GUARDED_BY(mutex_) = 0;
  uint64_t streak_end_ GUARDED_BY(mutex_) = 0;
  uint64_t decoded_until_ GUARDED_BY(mutex_) = 0;
  uint64_t fetched_until_ GUARDED_BY(mutex_) = 0;
};

// Small files are mostly read in the order in which they were made, as a listing has them, and so
// by rising inode numbers. While that goes on, this has the pool decode the starts of the next
// ones. Any thread may call.
class FileReadAhead {
 public:
  void on_first_read(Pipeline& pipeline, Node node, uint64_t file_bytes);
  bool has_covered(Node node);

 private:
  Mutex mutex_{Rank::kFields};
  Node last_ GUARDED_BY(mutex_);
  int64_t streak_files_ GUARDED_BY(mutex_) = 0;
  int64_t decoded_until_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::fs
