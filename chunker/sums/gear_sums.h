#pragma once

#include "chunker/sums/byte_map.h"
#include "chunker/sums/mgear.h"
#include "chunker/sums/rolled.h"

// Recurrences, as Rolled takes them, that shift old bytes out and so need not drop them.
namespace dedupfs::chunker {

struct Shifting {
  explicit Shifting(const SumSettings& settings) : map(make_map(*settings.map)) {}

  static uint32_t drop(uint32_t state, uint8_t /*byte*/) { return state; }
  static uint32_t hash(uint32_t state) { return state; }

  size_t window = 32;
  uint32_t empty = 0;
  ByteMap map;
};

struct UGear : Shifting {
  using Shifting::Shifting;
  uint32_t add(uint32_t state, uint8_t byte) const { return 2 * state + map[byte]; }
};

// Judged as it usually is, on the low bits, though only the last few bytes reach those.
struct Gear : UGear {
  using UGear::UGear;
  static uint32_t hash(uint32_t state) { return low_bytes_on_top(state); }
};

// A carry can outlive any number of shifts, so `window` is only how far back this one starts.
struct RGear : Shifting {
  using Shifting::Shifting;
  uint32_t add(uint32_t state, uint8_t byte) const { return state / 2 + (map[byte] & INT32_MAX); }
  static uint32_t hash(uint32_t state) { return low_bytes_on_top(state); }
};

struct MGear : Shifting {
  using Shifting::Shifting;
  uint32_t add(uint32_t state, uint8_t byte) const { return mgear::step(state, map[byte]); }
};

}  // namespace dedupfs::chunker
