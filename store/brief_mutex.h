#pragma once

#include <atomic>
#include <mutex>

namespace dedupfs::store {

// A mutex that is taken often and held briefly. A waiter spins for a moment, which costs less than
// being put to sleep and woken. Whoever comes first may take it, until a waiter is overdue: then
// that one is next, so a thread that locks in a loop keeps nobody out.
class BriefMutex {
 public:
  void lock();
  void unlock() { mutex_.unlock(); }

 private:
  bool spin();

  std::timed_mutex mutex_;
  std::mutex turnstile_;  // held by the overdue waiter
  std::atomic<int> overdue_ = 0;
};

}  // namespace dedupfs::store
