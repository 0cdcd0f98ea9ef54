#include "tests/coherence/claims.h"

#include <algorithm>

namespace dedupfs::coherence {
namespace {

using Use = Claims::Use;

bool upsets(Use one, Use other) {
  return (one == Use::kODirectWrite && (other == Use::kWrite || other == Use::kStore)) ||
         (one == Use::kODirectRead && other == Use::kStore);
}

bool conflict(const Claims::Range& one, const Claims::Range& other) {
  const bool both_write = one.use != Use::kODirectRead && other.use != Use::kODirectRead;
  return (both_write && one.begin < other.end && other.begin < one.end) ||
         upsets(one.use, other.use) || upsets(other.use, one.use);
}

}  // namespace

Claims::Claim::Claim(Claims& claims, const Range& range) : claims_(claims) {
  std::unique_lock lock(claims.mutex_);
  entry_ = claims.queue_.insert(claims.queue_.end(), range);
  claims.released_.wait(lock, [&] {
    return std::none_of(claims.queue_.begin(), entry_,
                        [&](const Range& earlier) { return conflict(earlier, range); });
  });
}

Claims::Claim::~Claim() {
  const std::lock_guard lock(claims_.mutex_);
  claims_.queue_.erase(entry_);
  claims_.released_.notify_all();
}

}  // namespace dedupfs::coherence
