#include "store/objects/throttle.h"

#include <thread>

namespace dedupfs::store {

void Throttle::pass(size_t bytes, const std::atomic<bool>& is_hung_up) {
  // Time that was lost between two calls is made up for, up to this.
  constexpr std::chrono::milliseconds kSlack(100);
  const uint64_t rate = bytes_per_second_;
  if (rate == 0) {
    return;
  }
  Lock lock(mutex_);
  free_at_ = std::max(free_at_, Clock::now() - kSlack) +
             std::chrono::nanoseconds(bytes * std::nano::den / rate);
  const Clock::time_point end = free_at_;
  lock.unlock();
  while (!is_hung_up && Clock::now() < end) {
    std::this_thread::sleep_until(std::min(end, Clock::now() + kSlack));
  }
}

}  // namespace dedupfs::store
