// Highway compiles this file once for each instruction set, so its guard toggles.
#if defined(DEDUPFS_CHUNKER_MGEAR_TILE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#undef DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#else
#define DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <bit>

#include "chunker/sums/mgear.h"
#include "chunker/sums/sum.h"

HWY_BEFORE_NAMESPACE();
namespace dedupfs::chunker::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

static_assert(std::endian::native == std::endian::little, "a word's first byte is its lowest");

constexpr size_t kMaxLanes = 16;
constexpr size_t kWordLen = sizeof(uint32_t);
constexpr size_t kWindowWords = mgear::kWindow / kWordLen;

using Tag = hn::CappedTag<uint32_t, kMaxLanes>;
using Vector = hn::Vec<Tag>;

// How much more a byte weighs in the hash for being `bytes` further back.
constexpr uint32_t weight(size_t bytes) {
  return bytes == 0 ? 1 : 2 * mgear::kMultiplier * weight(bytes - 1);
}

// Joins the sums of two neighbouring runs of bytes, the later being kLaterLen long.
template <size_t kLaterLen>
HWY_INLINE Vector join(Vector earlier, Vector later) {
  constexpr uint32_t kWeight = weight(kLaterLen);
  return hn::Add(hn::Mul(earlier, hn::Set(Tag(), kWeight)), later);
}

HWY_INLINE Vector load_words(const uint8_t* bytes) {
  return hn::LoadU(Tag(), reinterpret_cast<const uint32_t*>(bytes));
}

template <int kIndex>
HWY_INLINE Vector byte_of(Vector words) {
  return hn::And(hn::ShiftRight<8 * kIndex>(words), hn::Set(Tag(), UINT8_MAX));
}

HWY_INLINE Vector step(Vector hashes, Vector bytes) {
  const Vector offset_bytes = hn::Add(bytes, hn::Set(Tag(), mgear::kOffset));
  return hn::Mul(hn::Add(hn::Add(hashes, hashes), offset_bytes),
                 hn::Set(Tag(), mgear::kMultiplier));
}

// Hashes as much of a tile as fills whole vectors, and returns how many bytes that is. In each
// call of visit(at, h0, h1, h2, h3), lane i of hk is the hash at byte `at + 4i + k` of the tile.
//
// MGear is linear: a hash is a constant plus the weighted sum of its window's bytes. So each word
// is summed alone, and sums 1, 2 and 4 words apart are joined to give whole windows. That is every
// fourth hash; the ordinary step gives those between.
template <class Visit>
HWY_INLINE size_t visit_vectors(std::span<const uint8_t> tile, Visit visit) {
  const Tag tag;
  const size_t lanes = hn::Lanes(tag);
  const size_t words = tile.size() / kWordLen / lanes * lanes;
  if (words == 0) {
    return 0;
  }
  HWY_ALIGN uint32_t sums[kTileLen / kWordLen + 4 * kMaxLanes];

  const uint8_t* first_window = tile.data() + 1 - mgear::kWindow;
  const auto sum_words = [&](size_t word) HWY_ATTR {
    const Vector bytes = load_words(first_window + word * kWordLen);
    const Vector two = join<1>(byte_of<0>(bytes), byte_of<1>(bytes));
    hn::StoreU(join<1>(join<1>(two, byte_of<2>(bytes)), byte_of<3>(bytes)), tag, sums + word);
  };
  const size_t all_words = words + kWindowWords - 1;
  hn::StoreU(hn::Zero(tag), tag, sums + all_words);
  for (size_t word = 0; word + lanes < all_words; word += lanes) {
    sum_words(word);
  }
  sum_words(all_words - lanes);

  for (size_t word = 0; word < words + 6; word += lanes) {
    hn::Store(join<4>(hn::Load(tag, sums + word), hn::LoadU(tag, sums + word + 1)), tag,
              sums + word);
  }
  for (size_t word = 0; word < words + 4; word += lanes) {
    hn::Store(join<8>(hn::Load(tag, sums + word), hn::LoadU(tag, sums + word + 2)), tag,
              sums + word);
  }

  constexpr uint32_t kHashOfZeros = mgear::hash_of_run(0);
  for (size_t word = 0; word < words; word += lanes) {
    const Vector window = join<16>(hn::Load(tag, sums + word), hn::LoadU(tag, sums + word + 4));
    const Vector bytes = load_words(tile.data() + word * kWordLen);
    const Vector h0 =
        hn::Add(hn::Mul(window, hn::Set(tag, mgear::kMultiplier)), hn::Set(tag, kHashOfZeros));
    const Vector h1 = step(h0, byte_of<1>(bytes));
    const Vector h2 = step(h1, byte_of<2>(bytes));
    visit(word * kWordLen, h0, h1, h2, step(h2, byte_of<3>(bytes)));
  }
  return words * kWordLen;
}

}  // namespace dedupfs::chunker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
