#pragma once

#include <utility>

#include "chunker/sums/sum.h"

namespace dedupfs::chunker {

// The loops that every scalar sum shares. A Recurrence supplies the arithmetic:
//
//   window              the bytes it covers
//   empty               the state before any byte
//   add(state, byte)    takes in the newest byte
//   drop(state, byte)   then lets go of the oldest, which leaves `window` bytes again
//   hash(state)         32 bits, with those to be judged on top
template <class Recurrence>
class Rolled final : public Sum {
 public:
  explicit Rolled(Recurrence recurrence) : recurrence_(std::move(recurrence)) {}

  size_t window() const override { return recurrence_.window; }

  State start(const uint8_t* first) const override {
    Native state = recurrence_.empty;
    for (const uint8_t byte : std::span(first - window(), first)) {
      state = recurrence_.add(state, byte);
    }
    return state;
  }

  Scanned scan(State& state, std::span<const uint8_t> tile, uint32_t limit) const override {
    Scanned scanned;
    roll(state, tile, [&](uint32_t hash) { return scanned.stops_at(hash, limit); });
    return scanned;
  }

  void hash(State& state, std::span<const uint8_t> tile, uint32_t* hashes) const override {
    roll(state, tile, [&](uint32_t hash) {
      *hashes++ = hash;
      return false;
    });
  }

 private:
  using Native = decltype(Recurrence::empty);

  template <class Stop>
  void roll(State& carried, std::span<const uint8_t> tile, Stop stop) const {
    auto state = static_cast<Native>(carried);
    const uint8_t* oldest = tile.data() - window();
    for (const uint8_t byte : tile) {
      state = recurrence_.drop(recurrence_.add(state, byte), *oldest++);
      if (stop(recurrence_.hash(state))) {
        break;
      }
    }
    carried = state;
  }

  Recurrence recurrence_;
};

// For sums whose strength is in their low bits. It is its own inverse.
constexpr uint32_t low_bytes_on_top(uint64_t value) {
  return __builtin_bswap32(static_cast<uint32_t>(value));
}

}  // namespace dedupfs::chunker
