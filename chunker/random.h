#pragma once

#include <cstdint>

namespace dedupfs::chunker {

// The index-th output of Steele, Lea and Flood's SplitMix64 generator from seed 0. Stored volumes
// depend on these values.
constexpr uint64_t random_at(uint64_t index) {
  uint64_t bits = (index + 1) * 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

}  // namespace dedupfs::chunker
