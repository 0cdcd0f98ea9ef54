#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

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
  void submit(uint64_t held_bytes, Job job);

  // For a caller that must never wait.
  void submit_now(Job job);

  // For work that is only worth doing if the pool keeps up. Returns whether it took the job.
  bool offer(uint64_t held_bytes, Job job);

  void wait_until_idle();

  // Has every thread call `step` until that returns false, and waits until the pool is idle. If a
  // step throws, the others stop and this throws it.
  void repeat_on_each_thread(const std::function<bool()>& step);

 private:
  struct Queued {
    uint64_t held_bytes;
    Job job;
  };

  bool has_room() const { return held_bytes_ < capacity_bytes_; }
  void enqueue(uint64_t held_bytes, Job job, std::unique_lock<std::mutex> lock);
  void work();

  const uint64_t capacity_bytes_;

  std::mutex mutex_;
  std::condition_variable job_added_;
  std::condition_variable job_done_;
  std::deque<Queued> queue_;
  uint64_t held_bytes_ = 0;
  bool stopping_ = false;

  std::vector<std::jthread> threads_;
};

}  // namespace dedupfs::store
