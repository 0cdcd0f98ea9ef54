#include "store/base/mutex.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>

namespace dedupfs {
namespace {

constexpr std::chrono::microseconds kSpinTime(30);
constexpr std::chrono::milliseconds kPatience(2);

void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#endif
}

}  // namespace

#ifdef DEDUPFS_CHECKS_LOCKS
namespace {

// In the order of taking. A vector could be gone before the thread's last lock.
thread_local std::array<std::pair<Rank, int64_t>, 32> held_locks;
thread_local size_t held_count = 0;

}  // namespace

void Precedence::assert_is_next() const {
  if (held_count > 0 && held_locks[held_count - 1] >= std::pair(rank, number)) {
    std::fprintf(stderr, "a lock of rank %d is taken after one of rank %d: see rank.h\n",
                 static_cast<int>(rank), static_cast<int>(held_locks[held_count - 1].first));
    std::abort();
  }
}

void Precedence::note_taken() const {
  assert_is_next();
  held_locks.at(held_count++) = {rank, number};
}

void Precedence::note_released() const {
  const auto first = held_locks.begin();
  held_count = std::remove(first, first + held_count, std::pair(rank, number)) - first;
}
#endif

void Spinning::lock() {
  if (overdue_ > 0) {
    const std::lock_guard let_them_pass(turnstile_);
  }
  // ThreadSanitizer does not follow a wait by the steady clock. A jump of this one is harmless.
  if (mutex_.try_lock() || spin() ||
      mutex_.try_lock_until(std::chrono::system_clock::now() + kPatience)) {
    return;
  }
  const std::lock_guard turn(turnstile_);
  ++overdue_;
  mutex_.lock();
  --overdue_;
}

bool Spinning::spin() {
  using Clock = std::chrono::steady_clock;
  for (const auto until = Clock::now() + kSpinTime; overdue_ == 0 && Clock::now() < until;) {
    for (int i = 0; i < 8; ++i) {
      relax();
    }
    if (mutex_.try_lock()) {
      return true;
    }
  }
  return false;
}

}  // namespace dedupfs
