#pragma once

#include <pthread.h>

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <utility>

#include "store/base/immovable.h"
#include "store/base/rank.h"

// Locks whose rules are held by tools: what each guards by Clang's -Wthread-safety, in the lint,
// and their order by a check that builds with tests make at each locking.

#ifdef __clang__
#define LOCKING(rule) __attribute__((rule))
#else
#define LOCKING(rule)
#endif
#define GUARDED_BY(mutex) LOCKING(guarded_by(mutex))
#define REQUIRES(mutex) LOCKING(requires_capability(mutex))
#define REQUIRES_SHARED(mutex) LOCKING(requires_shared_capability(mutex))

// For a function whose lock the analysis cannot see, as when it is a member of an object.
#define UNCHECKED LOCKING(no_thread_safety_analysis)

namespace dedupfs {

// A lock's place in the order. Of two with one rank, the lower number comes first.
struct Precedence {
  Precedence(Rank its_rank, int64_t its_number = 0) : rank(its_rank), number(its_number) {}

  // Aborts unless this thread may take it now.
  void assert_is_next() const;
  void note_taken() const;
  void note_released() const;

  Rank rank;
  int64_t number;
};

#ifndef DEDUPFS_CHECKS_LOCKS
inline void Precedence::assert_is_next() const {}
inline void Precedence::note_taken() const {}
inline void Precedence::note_released() const {}
#endif

// For what is taken often and held briefly. A waiter spins for a moment, which costs less than
// being put to sleep and woken. Whoever comes first may take it, until a waiter is overdue: then
// that one is next, so a thread that locks in a loop keeps nobody out.
class Spinning {
 public:
  void lock();
  void unlock() { mutex_.unlock(); }

 private:
  bool spin();

  std::timed_mutex mutex_;
  std::mutex turnstile_;  // held by the overdue waiter
  std::atomic<int> overdue_ = 0;
};

// A stream of readers cannot keep a writer waiting here, as they can at std::shared_mutex.
class Fair {
 public:
  ~Fair() { ::pthread_rwlock_destroy(&lock_); }

  void lock() { ::pthread_rwlock_wrlock(&lock_); }
  void lock_shared() { ::pthread_rwlock_rdlock(&lock_); }
  void unlock() { ::pthread_rwlock_unlock(&lock_); }

 private:
  pthread_rwlock_t lock_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

template <typename Native>
class LOCKING(capability("mutex")) Ranked : Immovable {
 public:
  explicit Ranked(Precedence precedence) : precedence_(precedence) {}

  void lock() LOCKING(acquire_capability()) UNCHECKED {
    precedence_.note_taken();
    native_.lock();
  }

  void lock_shared() LOCKING(acquire_shared_capability()) UNCHECKED {
    precedence_.note_taken();
    native_.lock_shared();
  }

  // Returns whether it did within that time.
  bool try_lock_for(std::chrono::milliseconds time)
      LOCKING(try_acquire_capability(true)) UNCHECKED {
    precedence_.assert_is_next();
    return native_.try_lock_until(std::chrono::system_clock::now() + time) &&
           (precedence_.note_taken(), true);
  }

  void unlock() LOCKING(release_generic_capability()) UNCHECKED {
    native_.unlock();
    precedence_.note_released();
  }

  // Lets go of it until there is a signal, or may be, or that time has come.
  using Clock = std::chrono::steady_clock;
  void wait(std::condition_variable& signal, Clock::time_point until = Clock::time_point::max())
      REQUIRES(this) {
    std::unique_lock held(native_, std::adopt_lock);
    until == Clock::time_point::max() ? signal.wait(held) : void(signal.wait_until(held, until));
    held.release();
  }

 private:
  const Precedence precedence_;
  Native native_;
};

using Mutex = Ranked<std::mutex>;
using BriefMutex = Ranked<Spinning>;
using SharedMutex = Ranked<Fair>;

template <typename AnyMutex>
class LOCKING(scoped_lockable) Lock : Immovable {
 public:
  explicit Lock(AnyMutex& mutex) LOCKING(acquire_capability(mutex)) : mutex_(&mutex) {
    mutex.lock();
  }
  Lock(AnyMutex& mutex, std::adopt_lock_t) REQUIRES(mutex) : mutex_(&mutex) {}
  ~Lock() LOCKING(release_capability()) { unlock(); }

  // Before its scope ends.
  void unlock() LOCKING(release_capability()) UNCHECKED {
    if (mutex_ != nullptr) {
      std::exchange(mutex_, nullptr)->unlock();
    }
  }

 private:
  AnyMutex* mutex_;
};

class LOCKING(scoped_lockable) SharedLock : Lock<SharedMutex> {
 public:
  explicit SharedLock(SharedMutex& mutex) LOCKING(acquire_shared_capability(mutex)) UNCHECKED
      : Lock((mutex.lock_shared(), mutex), std::adopt_lock) {}
  ~SharedLock() LOCKING(release_capability()) {}
};

// Lets go of a mutex for a scope.
class LOCKING(scoped_lockable) Unlock : Immovable {
 public:
  explicit Unlock(Mutex& mutex) LOCKING(release_capability(mutex)) : mutex_(mutex) {
    mutex.unlock();
  }
  ~Unlock() LOCKING(release_capability()) UNCHECKED { mutex_.lock(); }

 private:
  Mutex& mutex_;
};

}  // namespace dedupfs
