#pragma once

#include <concepts>

#include "store/base/bytes.h"

namespace dedupfs::store {

template <std::unsigned_integral Number>
void store_le(Number value, MutableByteView bytes) {
  for (size_t i = 0; i < sizeof(Number); ++i) {
    bytes[i] = static_cast<uint8_t>(value >> (8 * i));
  }
}

template <std::unsigned_integral Number>
void append_le(Bytes& bytes, Number value) {
  bytes.resize(bytes.size() + sizeof(Number));
  store_le(value, MutableByteView(bytes).last(sizeof(Number)));
}

template <std::unsigned_integral Number>
Number load_le(ByteView bytes) {
  uint64_t value = 0;
  for (size_t i = 0; i < sizeof(Number); ++i) {
    value |= uint64_t{bytes[i]} << (8 * i);
  }
  return static_cast<Number>(value);
}

}  // namespace dedupfs::store
