#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

// Donovan Baarda's MGear hash. Every step doubles what came before, so a byte is gone from the 32
// bits after 32 steps.
namespace dedupfs::chunker::mgear {

constexpr size_t kWindow = 32;
constexpr uint32_t kMultiplier = 0x08104225;
constexpr uint32_t kOffset = 0x9e3779b1;  // Keeps a run of zeros from hashing to zero.

constexpr uint32_t step(uint32_t hash, uint32_t byte) {
  return (2 * hash + byte + kOffset) * kMultiplier;
}

// The hash of the window just before `end`.
constexpr uint32_t hash_before(const uint8_t* end) {
  uint32_t hash = 0;
  for (const uint8_t byte : std::span(end - kWindow, end)) {
    hash = step(hash, byte);
  }
  return hash;
}

constexpr uint32_t hash_of_run(uint32_t byte) {
  uint32_t hash = 0;
  for (size_t i = 0; i < kWindow; ++i) {
    hash = step(hash, byte);
  }
  return hash;
}

}  // namespace dedupfs::chunker::mgear
