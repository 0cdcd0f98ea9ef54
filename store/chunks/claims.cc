#include "store/chunks/claims.h"

#include <algorithm>

namespace dedupfs::store {

Claims::Claim::Claim(Claims& claims, std::vector<uint64_t> keys)
    : claims_(claims), keys_(std::move(keys)) {
  claims.precedence_.note_taken();
  const Lock lock(claims.mutex_);
  while (std::ranges::any_of(keys_,
                             [&](uint64_t key) UNCHECKED { return claims.taken_.contains(key); })) {
    claims.mutex_.wait(claims.released_);
  }
  claims.taken_.insert(keys_.begin(), keys_.end());
}

Claims::Claim::~Claim() {
  claims_.precedence_.note_released();
  const Lock lock(claims_.mutex_);
  for (const uint64_t key : keys_) {
    claims_.taken_.erase(key);
  }
  claims_.released_.notify_all();
}

}  // namespace dedupfs::store
