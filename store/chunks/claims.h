#pragma once

#include <condition_variable>
#include <mutex>
#include <unordered_set>
#include <vector>

namespace dedupfs::store {

// Makes threads that work on the same keys take turns. That lets a chunk find its twin, or a base,
// even when that is still being encoded.
class Claims {
 public:
  class Claim {
   public:
    // Waits until all the keys are free, and takes them at once.
    Claim(Claims& claims, std::vector<uint64_t> keys);
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim();

   private:
    Claims& claims_;
    const std::vector<uint64_t> keys_;
  };

 private:
  std::mutex mutex_;
  std::condition_variable released_;
  std::unordered_set<uint64_t> taken_;
};

}  // namespace dedupfs::store
