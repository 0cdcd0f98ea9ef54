#include "store/base/worker_pool.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <utility>

#include "store/base/bytes.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kCapacityPerThread = 4 * kMiB;
constexpr uint64_t kJobOverheadBytes = kKiB;

// More would wait on the one catalog, and each has its own buffers and zstd contexts.
constexpr size_t kMaxThreads = 12;

void lower_own_priority() {
  constexpr int kNiceSteps = 5;
  const id_t thread = ::gettid();
  ::setpriority(PRIO_PROCESS, thread, ::getpriority(PRIO_PROCESS, thread) + kNiceSteps);
}

}  // namespace

WorkerPool::WorkerPool(size_t threads, Priority priority)
    : capacity_bytes_(threads * kCapacityPerThread) {
  for (size_t i = 0; i < threads; ++i) {
    threads_.emplace_back([this, priority] {
      if (priority == Priority::kLow) {
        lower_own_priority();
      }
      work();
    });
  }
}

WorkerPool::~WorkerPool() {
  const Lock lock(mutex_);
  stopping_ = true;
  job_added_.notify_all();
}

size_t WorkerPool::default_threads() {
  return std::clamp<size_t>(std::thread::hardware_concurrency(), 2, kMaxThreads);
}

void WorkerPool::wait_until_idle() {
  const Lock lock(mutex_);
  while (held_bytes_ > 0) {
    mutex_.wait(job_done_);
  }
}

void WorkerPool::repeat_on_each_thread(const std::function<bool()>& step) {
  std::atomic<bool> has_failed = false;
  std::exception_ptr failure;
  for (size_t i = 0; i < threads_.size(); ++i) {
    submit_now([&] {
      try {
        while (!has_failed && step()) {
        }
      } catch (...) {
        if (!has_failed.exchange(true)) {
          failure = std::current_exception();
        }
      }
    });
  }
  wait_until_idle();
  if (failure) {
    std::rethrow_exception(failure);
  }
}

bool WorkerPool::enqueue(uint64_t held_bytes, Job job, WhenFull when_full) {
  Lock lock(mutex_);
  while (held_bytes_ >= capacity_bytes_ && when_full != WhenFull::kTake) {
    if (when_full == WhenFull::kRefuse) {
      return false;
    }
    mutex_.wait(job_done_);
  }
  queue_.push_back({held_bytes + kJobOverheadBytes, std::move(job)});
  held_bytes_ += queue_.back().held_bytes;
  lock.unlock();
  job_added_.notify_one();
  return true;
}

void WorkerPool::work() {
  const Lock lock(mutex_);
  while (!stopping_ || !queue_.empty()) {
    if (queue_.empty()) {
      mutex_.wait(job_added_);
      continue;
    }
    Queued next = std::move(queue_.front());
    queue_.pop_front();
    {
      const Unlock working(mutex_);
      std::exchange(next.job, nullptr)();
    }
    held_bytes_ -= next.held_bytes;
    job_done_.notify_all();
  }
}

}  // namespace dedupfs::store
