#include "chunker/sums/sum.h"

#include <algorithm>

#include "chunker/sums/mgear.h"

namespace dedupfs::chunker {
namespace {

class ScalarMgear final : public Sum {
 public:
  size_t window() const override { return mgear::kWindow; }

  State start(const uint8_t* first) const override {
    State state = 0;
    lowest(state, {first - window(), first});
    return state;
  }

  uint32_t lowest(State& state, std::span<const uint8_t> tile) const override {
    uint32_t lowest = UINT32_MAX;
    for (const uint8_t byte : tile) {
      lowest = std::min(lowest, step(state, byte));
    }
    return lowest;
  }

  void hash(State& state, std::span<const uint8_t> tile, uint32_t* hashes) const override {
    for (const uint8_t byte : tile) {
      *hashes++ = step(state, byte);
    }
  }

 private:
  static uint32_t step(State& state, uint8_t byte) {
    const uint32_t hash = mgear::step(static_cast<uint32_t>(state), byte);
    state = hash;
    return hash;
  }
};

}  // namespace

std::unique_ptr<Sum> make_scalar_mgear() { return std::make_unique<ScalarMgear>(); }

}  // namespace dedupfs::chunker
