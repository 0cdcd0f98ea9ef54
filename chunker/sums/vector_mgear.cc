#include "chunker/sums/vector_mgear.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "chunker/sums/vector_mgear.cc"
#include <hwy/foreach_target.h>

#include "chunker/sums/mgear_tile-inl.h"

HWY_BEFORE_NAMESPACE();
namespace dedupfs::chunker::HWY_NAMESPACE {

void hash_tile(std::span<const uint8_t> tile, uint32_t* hashes) {
  const size_t done =
      hash_vectors(tile, [&](size_t at, Vector h0, Vector h1, Vector h2, Vector h3) HWY_ATTR {
        hn::StoreInterleaved4(h0, h1, h2, h3, Tag(), hashes + at);
      });
  hash_bytes(tile.subspan(done), hashes + done);
}

HWY_INLINE bool any_below(Vector hashes, uint32_t limit) {
  return !hn::AllFalse(Tag(), hn::Lt(hashes, hn::Set(Tag(), limit)));
}

// Few tiles hold a stop, so the hot loop only keeps minima and the place is worked out afterwards.
HWY_INLINE Sum::Scanned scan_any(std::span<const uint8_t> tile, uint32_t limit) {
  const Tag tag;
  const size_t vector_len = hn::Lanes(tag) * kWordLen;
  // For each vector of the tile, the lowest hashes before it.
  HWY_ALIGN uint32_t lows_before[kTileLen / kWordLen];
  Vector lows = hn::Set(tag, UINT32_MAX);
  size_t passed =
      hash_vectors(tile, [&](size_t at, Vector h0, Vector h1, Vector h2, Vector h3) HWY_ATTR {
        hn::Store(lows, tag, lows_before + at / kWordLen);
        lows = hn::Min(lows, hn::Min(hn::Min(h0, h1), hn::Min(h2, h3)));
      });
  while (any_below(lows, limit)) {
    passed -= vector_len;
    lows = hn::Load(tag, lows_before + passed / kWordLen);
  }

  Sum::Scanned scanned{passed, hn::GetLane(hn::MinOfLanes(tag, lows))};
  if (passed < tile.size()) {
    const auto next = tile.subspan(passed, std::min(vector_len, tile.size() - passed));
    uint32_t hashes[kMaxLanes * kWordLen];
    hash_tile(next, hashes);
    for (const uint32_t hash : std::span(hashes, next.size())) {
      if (scanned.stops_at(hash, limit)) {
        break;
      }
    }
  }
  return scanned;
}

// Most tiles are whole, and with their length a constant the loops need no remainders.
Sum::Scanned scan_tile(std::span<const uint8_t> tile, uint32_t limit) {
  return tile.size() == kTileLen ? scan_any(tile.first(kTileLen), limit) : scan_any(tile, limit);
}

}  // namespace dedupfs::chunker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dedupfs::chunker {
namespace {

HWY_EXPORT(scan_tile);
HWY_EXPORT(hash_tile);

// It carries no state: each tile is hashed from the window before it.
class VectorMgear final : public Sum {
 public:
  size_t window() const override { return mgear::kWindow; }

  State start(const uint8_t* /*first*/) const override { return 0; }

  Scanned scan(State& /*state*/, std::span<const uint8_t> tile, uint32_t limit) const override {
    return HWY_DYNAMIC_DISPATCH(scan_tile)(tile, limit);
  }

  void hash(State& /*state*/, std::span<const uint8_t> tile, uint32_t* hashes) const override {
    HWY_DYNAMIC_DISPATCH(hash_tile)(tile, hashes);
  }
};

}  // namespace

std::unique_ptr<Sum> make_vector_mgear() { return std::make_unique<VectorMgear>(); }

}  // namespace dedupfs::chunker
#endif
