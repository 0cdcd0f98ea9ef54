#pragma once

#include <pthread.h>

namespace dedupfs::fs {

// A shared mutex at which a stream of readers cannot keep a writer waiting, as they can at
// std::shared_mutex. A thread must not take it shared twice.
class FairSharedMutex {
 public:
  FairSharedMutex() = default;
  FairSharedMutex(const FairSharedMutex&) = delete;
  FairSharedMutex& operator=(const FairSharedMutex&) = delete;
  ~FairSharedMutex() { ::pthread_rwlock_destroy(&lock_); }

  void lock() { ::pthread_rwlock_wrlock(&lock_); }
  void lock_shared() { ::pthread_rwlock_rdlock(&lock_); }
  void unlock() { ::pthread_rwlock_unlock(&lock_); }
  void unlock_shared() { unlock(); }

 private:
  pthread_rwlock_t lock_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

}  // namespace dedupfs::fs
