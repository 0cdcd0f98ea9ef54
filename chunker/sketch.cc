#include "chunker/sketch.h"

#include "chunker/min_hashes.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "chunker/sketch.cc"
#include <hwy/foreach_target.h>

#include "chunker/sums/mgear_tile-inl.h"

HWY_BEFORE_NAMESPACE();
namespace dedupfs::chunker::HWY_NAMESPACE {

// For each mask of eight lanes, the numbers of those that are set.
alignas(8) constexpr auto kSetLanes = [] {
  std::array<std::array<uint8_t, 8>, 256> lanes{};
  for (unsigned mask = 0; mask < lanes.size(); ++mask) {
    for (unsigned rest = mask, count = 0; rest != 0; rest &= rest - 1) {
      lanes[mask][count++] = static_cast<uint8_t>(std::countr_zero(rest));
    }
  }
  return lanes;
}();

// Appends the lanes that are samples, and may write a vector's worth beyond them. CompressStore
// would be shorter, but on Zen 4 it is a slow microcoded instruction. Where the CPU has nothing for
// Compress, Highway 1.0 copies a table to the stack at each call.
HWY_INLINE uint32_t* append_samples(Vector hashes, uint32_t* end) {
  const Tag tag;
  const auto sampled = hn::Eq(hn::And(hashes, hn::Set(tag, ~(kSampleBelow - 1))), hn::Zero(tag));
  if constexpr (hn::MaxLanes(tag) > kSetLanes[0].size()) {
    hn::StoreU(hn::Compress(hashes, sampled), tag, end);
  } else {
    uint8_t mask[8];
    hn::StoreMaskBits(tag, sampled, mask);
    const Vector lanes =
        hn::PromoteTo(tag, hn::LoadU(hn::Rebind<uint8_t, Tag>(), kSetLanes[mask[0]].data()));
    hn::StoreU(hn::TableLookupLanes(hashes, hn::IndicesFromVec(tag, lanes)), tag, end);
  }
  return end + hn::CountTrue(tag, sampled);
}

MinHashes sample_chunk(std::span<const uint8_t> chunk) {
  MinHashes min_hashes;
  uint32_t samples[kTileLen + kMaxLanes];
  for (size_t offset = mgear::kWindow; offset < chunk.size(); offset += kTileLen) {
    const auto tile = chunk.subspan(offset, std::min(kTileLen, chunk.size() - offset));
    uint32_t* end = samples;
    const size_t done =
        hash_vectors(tile, [&](size_t, Vector h0, Vector h1, Vector h2, Vector h3) HWY_ATTR {
          end = append_samples(h0, end);
          end = append_samples(h1, end);
          end = append_samples(h2, end);
          end = append_samples(h3, end);
        });
    for (const uint32_t sample : std::span(samples, end)) {
      min_hashes.add(sample);
    }
    hash_bytes(tile.subspan(done), samples);
    for (const uint32_t hash : std::span(samples, tile.size() - done)) {
      min_hashes.add_if_sample(hash);
    }
  }
  return min_hashes;
}

}  // namespace dedupfs::chunker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dedupfs::chunker {

HWY_EXPORT(sample_chunk);

std::optional<Sketch> sketch(std::span<const uint8_t> chunk) {
  return HWY_DYNAMIC_DISPATCH(sample_chunk)(chunk).sketch();
}

std::optional<Sketch> scalar_sketch(std::span<const uint8_t> chunk) {
  MinHashes min_hashes;
  uint32_t hash = 0;
  for (size_t at = 0; at < chunk.size(); ++at) {
    hash = mgear::step(hash, chunk[at]);
    if (at >= mgear::kWindow) {
      min_hashes.add_if_sample(hash);
    }
  }
  return min_hashes.sketch();
}

}  // namespace dedupfs::chunker
#endif
