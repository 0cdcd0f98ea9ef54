#include "store/chunks/claims.h"

#include <algorithm>

namespace dedupfs::store {

Claims::Claim::Claim(Claims& claims, std::vector<uint64_t> keys)
    : claims_(claims), keys_(std::move(keys)) {
  const auto is_taken = [&claims](uint64_t key) { return claims.taken_.contains(key); };
  std::unique_lock lock(claims.mutex_);
  claims.released_.wait(lock, [&] { return std::none_of(keys_.begin(), keys_.end(), is_taken); });
  claims.taken_.insert(keys_.begin(), keys_.end());
}

Claims::Claim::~Claim() {
  const std::lock_guard lock(claims_.mutex_);
  for (const uint64_t key : keys_) {
    claims_.taken_.erase(key);
  }
  claims_.released_.notify_all();
}

}  // namespace dedupfs::store
