#pragma once

#include <array>
#include <cstdint>

#include "chunker/choices.h"
#include "chunker/random.h"
#include "chunker/sums/mgear.h"

namespace dedupfs::chunker {

template <class Value>
using ByteTable = std::array<Value, 256>;

template <class Function>
auto tabulate(Function function) {
  ByteTable<decltype(function(0))> table;
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    table[byte] = function(byte);
  }
  return table;
}

// The finaliser of Austin Appleby's MurmurHash3.
constexpr uint32_t mix32(uint32_t bits) {
  bits = (bits ^ (bits >> 16)) * 0x85ebca6b;
  bits = (bits ^ (bits >> 13)) * 0xc2b2ae35;
  return bits ^ (bits >> 16);
}

using ByteMap = ByteTable<uint32_t>;

inline ByteMap make_map(MapKind kind) {
  return tabulate([kind](uint32_t byte) {
    switch (kind) {
      case MapKind::kOrd:
        break;
      case MapKind::kPow:
        return byte * byte;
      case MapKind::kMul:
        return byte * mgear::kMultiplier;
      case MapKind::kMix:
        return mix32(byte);
      case MapKind::kTable:
        return static_cast<uint32_t>(random_at(byte) >> 32);
    }
    return byte;
  });
}

}  // namespace dedupfs::chunker
