#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "chunker/random.h"
#include "chunker/sketch.h"
#include "chunker/sums/mgear.h"

namespace dedupfs::chunker {

// A window is a sample if the top 6 bits of its hash are zero, which 1 in 64 are.
constexpr uint32_t kSampleBelow = 1 << 26;
static_assert(mgear::hash_of_run(0) >= kSampleBelow, "padding must not make chunks look alike");

// Folds samples, in any order, into a Sketch. It keeps the lowest sample under each of eight
// shuffles of the 32-bit numbers, and makes a key of each pair.
class MinHashes {
 public:
  MinHashes() { lowest_.fill(UINT32_MAX); }

  void add(uint32_t sample) {
    for (size_t i = 0; i < kCount; ++i) {
      lowest_[i] = std::min(lowest_[i], sample * kMultipliers[i]);
    }
    ++samples_;
  }

  void add_if_sample(uint32_t hash) {
    if (hash < kSampleBelow) {
      add(hash);
    }
  }

  std::optional<Sketch> sketch() const {
    if (samples_ < kCount) {
      return std::nullopt;
    }
    Sketch keys;
    for (size_t i = 0; i < keys.size(); ++i) {
      const uint64_t pair = uint64_t{lowest_[2 * i]} << 32 | lowest_[2 * i + 1];
      keys[i] = random_at(pair ^ random_at(kCount + i)) >> (64 - kSketchKeyBits);
    }
    return keys;
  }

 private:
  static constexpr size_t kCount = 2 * std::tuple_size_v<Sketch>;
  static constexpr auto kMultipliers = [] {
    std::array<uint32_t, kCount> odd{};
    for (size_t i = 0; i < kCount; ++i) {
      odd[i] = static_cast<uint32_t>(random_at(i)) | 1;
    }
    return odd;
  }();

  std::array<uint32_t, kCount> lowest_;
  size_t samples_ = 0;
};

}  // namespace dedupfs::chunker
