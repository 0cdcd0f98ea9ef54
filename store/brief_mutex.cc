#include "store/brief_mutex.h"

#include <chrono>

namespace dedupfs::store {
namespace {

constexpr std::chrono::microseconds kSpinTime(30);
constexpr std::chrono::milliseconds kPatience(2);

void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#endif
}

}  // namespace

void BriefMutex::lock() {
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

bool BriefMutex::spin() {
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

}  // namespace dedupfs::store
