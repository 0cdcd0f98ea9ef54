#pragma once

#include <deque>
#include <unordered_map>

#include "fs/fuse/relay.h"
#include "store/base/worker_pool.h"

namespace dedupfs::fs::fuse {

// Runs each file's jobs in order. A job may wait long, so the files take turns at a few threads,
// each with a lane of the Relay. Any thread may call.
class FileQueues {
 public:
  using Job = std::function<void(Relay::Lane)>;

  explicit FileQueues(Relay::Lane first_lane) : first_lane_(first_lane) {}

  void add(uint64_t file, Job job);

  bool has_jobs(uint64_t file);

  // Returns once the jobs that were added so far are done.
  void wait();

 private:
  void add_locked(uint64_t file, Job job) REQUIRES(mutex_);
  void run_next(uint64_t file);

  const Relay::Lane first_lane_;
  Mutex mutex_{Rank::kFields};
  std::unordered_map<uint64_t, std::deque<Job>> jobs_
      GUARDED_BY(mutex_);  // the first may be running
  std::array<bool, Relay::kLanesOfAKind> is_taken_ GUARDED_BY(mutex_) = {};
  store::WorkerPool threads_{Relay::kLanesOfAKind};
};

}  // namespace dedupfs::fs::fuse
