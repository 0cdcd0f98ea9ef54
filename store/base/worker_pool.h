#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "store/base/mutex.h"

namespace dedupfs::store {

// Runs jobs on a thread for each core, first come first served. Jobs must not throw, nor wait for
// a job behind them. The destructor runs those that are left.
class WorkerPool {
 public:
  using Job = std::function<void()>;

  // At kLow, the process's other threads get a core first.
  enum class Priority { kNormal, kLow };

  explicit WorkerPool(size_t threads = default_threads(), Priority priority = Priority::kNormal);
  ~WorkerPool();

  static size_t default_threads();

  // Waits while the jobs not yet done hold too many bytes, which slows a writer to the pool's pace.
  void submit(uint64_t held_bytes, Job job) {
    enqueue(held_bytes, std::move(job), WhenFull::kWait);
  }

  // For a caller that must never wait.
  void submit_now(Job job) { enqueue(0, std::move(job), WhenFull::kTake); }

  // For work that is only worth doing if the pool keeps up. Returns whether it took the job.
  bool offer(uint64_t held_bytes, Job job) {
    return enqueue(held_bytes, std::move(job), WhenFull::kRefuse);
  }

  void wait_until_idle();

  // Has every thread call `step` until that returns false, and waits until the pool is idle. If a
  // step throws, the others stop and this throws it.
  void repeat_on_each_thread(const std::function<bool()>& step);

 private:
  struct Queued {
    uint64_t held_bytes;
    Job job;
  };

  enum class WhenFull { kWait, kTake, kRefuse };
  bool enqueue(uint64_t held_bytes, Job job, WhenFull when_full);
  void work();

  const uint64_t capacity_bytes_;

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable job_added_;
  std::condition_variable job_done_;
  std::deque<Queued> queue_ GUARDED_BY(mutex_);
  uint64_t held_bytes_ GUARDED_BY(mutex_) = 0;
  bool stopping_ GUARDED_BY(mutex_) = false;

  std::vector<std::jthread> threads_;
};

}  // namespace dedupfs::store
