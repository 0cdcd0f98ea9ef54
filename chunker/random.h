#pragma once

#include <cstdint>
#include <span>

namespace dedupfs::chunker {

// The index-th output of Steele, Lea and Flood's SplitMix64 generator from seed 0. Stored volumes
// depend on these values.
constexpr uint64_t random_at(uint64_t index) {
  uint64_t bits = (index + 1) * 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

// Reads random_at in order, from a place that the seed picks.
class Random {
 public:
  explicit Random(uint64_t seed) : index_(random_at(seed)) {}

  uint64_t next() { return random_at(index_++); }

  void fill(std::span<uint8_t> bytes) {
    for (; bytes.size() >= sizeof(uint64_t); bytes = bytes.subspan(sizeof(uint64_t))) {
      spread(next(), bytes.first(sizeof(uint64_t)));
    }
    spread(next(), bytes);
  }

 private:
  static void spread(uint64_t bits, std::span<uint8_t> bytes) {
    for (uint8_t& byte : bytes) {
      byte = static_cast<uint8_t>(bits);
      bits >>= 8;
    }
  }

  uint64_t index_;
};

}  // namespace dedupfs::chunker
