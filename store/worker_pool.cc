#include "store/worker_pool.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <utility>

#include "store/bytes.h"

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
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  job_added_.notify_all();
}

size_t WorkerPool::default_threads() {
  return std::clamp<size_t>(std::thread::hardware_concurrency(), 2, kMaxThreads);
}

void WorkerPool::submit(uint64_t held_bytes, Job job) {
  std::unique_lock lock(mutex_);
  job_done_.wait(lock, [this] { return has_room(); });
  enqueue(held_bytes, std::move(job), std::move(lock));
}

void WorkerPool::submit_now(Job job) { enqueue(0, std::move(job), std::unique_lock(mutex_)); }

bool WorkerPool::offer(uint64_t held_bytes, Job job) {
  std::unique_lock lock(mutex_);
  if (!has_room()) {
    return false;
  }
  enqueue(held_bytes, std::move(job), std::move(lock));
  return true;
}

void WorkerPool::wait_until_idle() {
  std::unique_lock lock(mutex_);
  job_done_.wait(lock, [this] { return held_bytes_ == 0; });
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

void WorkerPool::enqueue(uint64_t held_bytes, Job job, std::unique_lock<std::mutex> lock) {
  queue_.push_back({held_bytes + kJobOverheadBytes, std::move(job)});
  held_bytes_ += queue_.back().held_bytes;
  lock.unlock();
  job_added_.notify_one();
}

void WorkerPool::work() {
  std::unique_lock lock(mutex_);
  while (true) {
    job_added_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) {
      return;
    }
    Queued next = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    std::exchange(next.job, nullptr)();
    lock.lock();
    held_bytes_ -= next.held_bytes;
    job_done_.notify_all();
  }
}

}  // namespace dedupfs::store
