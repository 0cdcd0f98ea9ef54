#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "chunker/sums/vector_mgear.cc"
#include <hwy/foreach_target.h>

#include "chunker/sums/mgear_tile-inl.h"

HWY_BEFORE_NAMESPACE();
namespace dedupfs::chunker::HWY_NAMESPACE {

uint32_t lowest_in_tile(std::span<const uint8_t> tile) {
  Vector lows = hn::Set(Tag(), UINT32_MAX);
  const size_t done =
      visit_vectors(tile, [&](size_t, Vector h0, Vector h1, Vector h2, Vector h3) HWY_ATTR {
        lows = hn::Min(lows, hn::Min(hn::Min(h0, h1), hn::Min(h2, h3)));
      });
  uint32_t lowest = hn::GetLane(hn::MinOfLanes(Tag(), lows));
  mgear::visit_bytes(tile, done, [&](size_t, uint32_t hash) { lowest = std::min(lowest, hash); });
  return lowest;
}

void hash_tile(std::span<const uint8_t> tile, uint32_t* hashes) {
  const size_t done =
      visit_vectors(tile, [&](size_t at, Vector h0, Vector h1, Vector h2, Vector h3) HWY_ATTR {
        hn::StoreInterleaved4(h0, h1, h2, h3, Tag(), hashes + at);
      });
  mgear::visit_bytes(tile, done, [&](size_t at, uint32_t hash) { hashes[at] = hash; });
}

}  // namespace dedupfs::chunker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dedupfs::chunker {
namespace {

HWY_EXPORT(lowest_in_tile);
HWY_EXPORT(hash_tile);

// It carries no state: each tile is hashed from the window before it.
class VectorMgear final : public Sum {
 public:
  size_t window() const override { return mgear::kWindow; }

  State start(const uint8_t* /*first*/) const override { return 0; }

  uint32_t lowest(State& /*state*/, std::span<const uint8_t> tile) const override {
    return HWY_DYNAMIC_DISPATCH(lowest_in_tile)(tile);
  }

  void hash(State& /*state*/, std::span<const uint8_t> tile, uint32_t* hashes) const override {
    HWY_DYNAMIC_DISPATCH(hash_tile)(tile, hashes);
  }
};

}  // namespace

std::unique_ptr<Sum> make_vector_mgear() { return std::make_unique<VectorMgear>(); }

}  // namespace dedupfs::chunker
#endif
