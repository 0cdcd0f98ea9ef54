#pragma once

#include <condition_variable>
#include <unordered_set>
#include <vector>

#include "store/base/mutex.h"

namespace dedupfs::store {

// Makes threads that work on the same keys take turns. That lets a chunk find its twin, or a base,
// even when that is still being encoded.
class Claims {
 public:
  explicit Claims(Rank rank) : precedence_(rank) {}

  class Claim : Immovable {
   public:
    // Waits until all the keys are free, and takes them at once.
    Claim(Claims& claims, std::vector<uint64_t> keys);
    ~Claim();

   private:
    Claims& claims_;
    const std::vector<uint64_t> keys_;
  };

 private:
  const Precedence precedence_;
  Mutex mutex_{Rank::kLeaf};
  std::condition_variable released_;
  std::unordered_set<uint64_t> taken_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
