#pragma once

#include <bit>

#include "chunker/sums/byte_map.h"
#include "chunker/sums/rolled.h"

// Recurrences, as Rolled takes them, over a window of any length. In each, `oldest` is what a byte
// has come to contribute by the time it is dropped.
namespace dedupfs::chunker {

// Modulo 2^64.
constexpr uint64_t power(uint64_t base, size_t exponent) {
  uint64_t result = 1;
  for (size_t i = 0; i < exponent; ++i) {
    result *= base;
  }
  return result;
}

// value * x^exponent in GF(2), modulo the polynomial of degree 63 that LBFS uses.
constexpr uint64_t gf2_shift(uint64_t value, size_t exponent) {
  constexpr uint64_t kPolynomial = 0xbfe6b8a5bf378d83;
  for (size_t i = 0; i < exponent; ++i) {
    value <<= 1;
    value ^= (value >> 63) * kPolynomial;
  }
  return value;
}

// The same for a whole table, with one long shift in place of 256.
inline ByteTable<uint64_t> gf2_shift(const ByteMap& map, size_t exponent) {
  const uint64_t factor = gf2_shift(1, exponent);
  return tabulate([&](uint32_t byte) {
    uint64_t product = 0;
    for (int bit = 31; bit >= 0; --bit) {
      product = gf2_shift(product, 1) ^ (map[byte] >> bit & 1) * factor;
    }
    return product;
  });
}

// rsync's sum: the bytes' total in the low half, and the total of its running values in the high.
template <uint32_t kBase>
struct Rollsum {
  explicit Rollsum(const SumSettings& settings)
      : window(*settings.window), empty(*settings.seed % kBase) {
    const ByteMap map = make_map(*settings.map);
    newest =
        tabulate([&](uint32_t byte) { return (map[byte] % 65536 + *settings.offset) % kBase; });
    oldest = tabulate([&](uint32_t byte) {
      return static_cast<uint32_t>(((window + 1) * newest[byte] + empty) % kBase);
    });
  }

  uint32_t add(uint32_t state, uint8_t byte) const {
    const uint32_t total = (state & UINT16_MAX) + newest[byte];
    return pack((state >> 16) + total, total);
  }
  uint32_t drop(uint32_t state, uint8_t byte) const {
    return pack((state >> 16) + kBase - oldest[byte], (state & UINT16_MAX) + kBase - newest[byte]);
  }
  static uint32_t hash(uint32_t state) { return state; }
  static uint32_t pack(uint32_t high, uint32_t low) { return high % kBase << 16 | low % kBase; }

  size_t window;
  uint32_t empty;
  ByteMap newest;
  ByteMap oldest;
};

struct RabinKarp {
  explicit RabinKarp(const SumSettings& settings)
      : window(*settings.window), multiplier(*settings.multiplier) {
    // Multiplying after adding is the same as adding a multiplied byte.
    const uint32_t scale = *settings.multiply_last != 0 ? multiplier : 1;
    const auto weight = static_cast<uint32_t>(power(multiplier, window));
    const ByteMap map = make_map(*settings.map);
    newest = tabulate([&](uint32_t byte) { return map[byte] * scale; });
    oldest = tabulate([&](uint32_t byte) { return newest[byte] * weight; });
  }

  uint32_t add(uint32_t state, uint8_t byte) const { return state * multiplier + newest[byte]; }
  uint32_t drop(uint32_t state, uint8_t byte) const { return state - oldest[byte]; }
  static uint32_t hash(uint32_t state) { return state; }

  size_t window;
  uint32_t empty = 0;
  uint32_t multiplier;
  ByteMap newest;
  ByteMap oldest;
};

struct Buzhash {
  explicit Buzhash(const SumSettings& settings)
      : window(*settings.window), newest(make_map(*settings.map)) {
    const int turns = static_cast<int>(window % 32);
    oldest = tabulate([&](uint32_t byte) { return std::rotl(newest[byte], turns); });
  }

  uint32_t add(uint32_t state, uint8_t byte) const { return std::rotl(state, 1) ^ newest[byte]; }
  uint32_t drop(uint32_t state, uint8_t byte) const { return state ^ oldest[byte]; }
  static uint32_t hash(uint32_t state) { return state; }

  size_t window;
  uint32_t empty = 0;
  ByteMap newest;
  ByteMap oldest;
};

// A polynomial sum modulo 2^40, which is then scrambled by the byte just dropped. That byte rides
// in the top of the state; carries only move up, so it does not disturb the sum.
struct Pcompress {
  static constexpr uint64_t kMultiplier = 153191;
  static constexpr int kSumBits = 40;

  explicit Pcompress(const SumSettings& settings)
      : window(*settings.window),
        newest(make_map(*settings.map)),
        scramble(gf2_shift(newest, 8 * window)) {
    const uint64_t weight = power(kMultiplier, window);
    oldest = tabulate([&](uint32_t byte) { return newest[byte] * weight; });
  }

  uint64_t add(uint64_t state, uint8_t byte) const { return state * kMultiplier + newest[byte]; }
  uint64_t drop(uint64_t state, uint8_t byte) const {
    return (state - oldest[byte]) % (uint64_t{1} << kSumBits) | uint64_t{byte} << kSumBits;
  }
  uint32_t hash(uint64_t state) const {
    return low_bytes_on_top(state ^ scramble[state >> kSumBits]);
  }

  size_t window;
  uint64_t empty = 0;
  ByteMap newest;
  ByteTable<uint64_t> scramble;
  ByteTable<uint64_t> oldest;
};

// The window as a polynomial over GF(2), and its 63-bit remainder.
struct Rabin {
  static constexpr int kKeptBits = 63 - 8;

  explicit Rabin(const SumSettings& settings)
      : window(*settings.window),
        newest(make_map(*settings.map)),
        oldest(gf2_shift(newest, 8 * window)),
        overflow(gf2_shift(make_map(MapKind::kOrd), 63)) {}

  uint64_t add(uint64_t state, uint8_t byte) const {
    return state % (uint64_t{1} << kKeptBits) << 8 ^ newest[byte] ^ overflow[state >> kKeptBits];
  }
  uint64_t drop(uint64_t state, uint8_t byte) const { return state ^ oldest[byte]; }
  static uint32_t hash(uint64_t state) { return low_bytes_on_top(state); }

  size_t window;
  uint64_t empty = 0;
  ByteMap newest;
  ByteTable<uint64_t> oldest;
  ByteTable<uint64_t> overflow;
};

}  // namespace dedupfs::chunker
