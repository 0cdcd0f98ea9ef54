#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <span>

#include "chunker/params.h"
#include "chunker/random.h"

namespace dedupfs::benchmarks {

// The yardstick: scalar FastCDC after Xia and others, with a 64-bit Gear hash, min_len skipped and
// normalisation level 2. The average must be a power of two.
class FastCdc {
 public:
  explicit FastCdc(const chunker::Settings& sizes)
      : sizes_(sizes),
        hard_mask_(top_bits(std::countr_zero(sizes.avg_len) + 2)),
        easy_mask_(top_bits(std::countr_zero(sizes.avg_len) - 2)) {
    for (size_t byte = 0; byte < gear_.size(); ++byte) {
      gear_[byte] = chunker::random_at(byte);
    }
  }

  size_t first_chunk_len(std::span<const uint8_t> data) const {
    const size_t end = std::min<size_t>(data.size(), sizes_.max_len);
    const size_t middle = std::min<size_t>(end, sizes_.avg_len);
    size_t at = std::min<size_t>(end, sizes_.min_len);
    uint64_t hash = 0;
    if (!scan(data.first(middle), hard_mask_, at, hash)) {
      scan(data.first(end), easy_mask_, at, hash);
    }
    return at;
  }

  // The hash alone, with no test for a cut: no scalar Gear loop of this shape can be faster.
  uint64_t plain_gear(std::span<const uint8_t> data) const {
    uint64_t hash = 0;
#pragma GCC unroll 8
    for (const uint8_t byte : data) {
      hash = 2 * hash + gear_[byte];
    }
    return hash;
  }

 private:
  static uint64_t top_bits(int count) { return ~(UINT64_MAX >> count); }

  bool scan(std::span<const uint8_t> data, uint64_t mask, size_t& at, uint64_t& hash) const {
#pragma GCC unroll 8
    while (at < data.size()) {
      hash = 2 * hash + gear_[data[at++]];
      if ((hash & mask) == 0) {
        return true;
      }
    }
    return false;
  }

  chunker::Settings sizes_;
  uint64_t hard_mask_;
  uint64_t easy_mask_;
  std::array<uint64_t, 256> gear_;
};

}  // namespace dedupfs::benchmarks
