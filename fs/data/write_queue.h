#pragma once

#include <list>

#include "fs/data/dirty_runs.h"
#include "fs/data/pipeline.h"
#include "store/base/mutex.h"

namespace dedupfs::fs {

// One file's parcels on their way into the store. Workers hash and encode them in any order, and
// their extents enter the catalog in the order they came. The file's stored size grows with its
// extents, so a crash leaves no range that was promised bytes and has none.
class WriteQueue {
 public:
  WriteQueue(Pipeline& pipeline, InodeId inode) : pipeline_(pipeline), inode_(inode) {}

  // `owner` keeps this queue alive until the parcel is done. May wait for room in the pool.
  void submit(Parcel parcel, store::Room room, std::shared_ptr<const void> owner);

  // Does a worker's part on this thread.
  void store_now(Parcel parcel, store::Room room);

  // Returns once the parcels so far are in the catalog. Throws EIO, for good, if one was lost.
  void drain();

  void throw_if_failed();

  // Written bytes are counted from the write until the Transaction that enters their extents.
  void expect(uint64_t bytes) { expected_bytes_ += bytes; }
  uint64_t expected_bytes() const { return expected_bytes_; }

 private:
  struct Job {
    Parcel parcel;
    store::Room room;
    std::vector<store::Pin> chunks;  // for each piece; empty pins are holes
    bool is_stored = false;
  };

  Job& enqueue(Parcel parcel, store::Room room);
  void process(Job& job) noexcept;
  void store_chunks(Job& job);
  void enter_extents(Job& job);
  void fail(const Job& job, const std::exception& error);

  Pipeline& pipeline_;
  const InodeId inode_;
  std::atomic<uint64_t> expected_bytes_ = 0;
  std::atomic<bool> failed_ = false;

  Mutex mutex_{Rank::kWriteQueue};
  std::condition_variable progressed_;
  std::list<Job> jobs_ GUARDED_BY(mutex_);
  uint64_t jobs_done_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::fs
