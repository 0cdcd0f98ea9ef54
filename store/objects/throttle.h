#pragma once

#include <atomic>
#include <chrono>

#include "store/base/mutex.h"

namespace dedupfs::store {

// Holds the transfers in one direction to a rate, all together. Any thread may call.
class Throttle {
 public:
  // 0 for no limit.
  void set_rate(uint64_t bytes_per_second) { bytes_per_second_ = bytes_per_second; }
  bool is_on() const { return bytes_per_second_ != 0; }

  // Returns once the line has had time for these bytes, or `is_hung_up` has turned true.
  void pass(size_t bytes, const std::atomic<bool>& is_hung_up);

 private:
  using Clock = std::chrono::steady_clock;

  std::atomic<uint64_t> bytes_per_second_ = 0;
  Mutex mutex_{Rank::kLeaf};
  Clock::time_point free_at_ GUARDED_BY(mutex_);
};

// What all connections to a bucket share.
struct SharedLine {
  std::atomic<bool> is_hung_up = false;
  Throttle up;
  Throttle down;
};

}  // namespace dedupfs::store
