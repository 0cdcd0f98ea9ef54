// Highway compiles this file once for each instruction set, so its guard toggles.
#if defined(DEDUPFS_CHUNKER_MGEAR_TILE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#undef DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#else
#define DEDUPFS_CHUNKER_MGEAR_TILE_INL_H
#endif

#include <hwy/cache_control.h>
#include <hwy/highway.h>

#include <bit>

#include "chunker/sums/mgear.h"
#include "chunker/sums/sum.h"

// MGear is linear: a hash is a constant plus a weighted sum of its window's bytes. So each 4-byte
// word is summed alone, and sums 1, 2 and 4 words apart are joined to give whole windows. That is
// every fourth hash; the ordinary step gives those between. No lane waits for another, and nothing
// is looked up in memory.
HWY_BEFORE_NAMESPACE();
namespace dedupfs::chunker::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

static_assert(std::endian::native == std::endian::little, "a word's first byte is its lowest");

constexpr size_t kMaxLanes = 16;
constexpr size_t kWordLen = sizeof(uint32_t);

using Tag = hn::CappedTag<uint32_t, kMaxLanes>;
using Vector = hn::Vec<Tag>;

// How much more a byte weighs in the hash for being `bytes` further back.
constexpr uint32_t weight(size_t bytes) {
  return bytes == 0 ? 1 : 2 * mgear::kMultiplier * weight(bytes - 1);
}

template <uint32_t kFactor>
HWY_INLINE Vector times(Vector values) {
  return hn::Mul(values, hn::Set(Tag(), kFactor));
}

HWY_INLINE Vector load_words(const uint8_t* bytes) {
  return hn::LoadU(Tag(), reinterpret_cast<const uint32_t*>(bytes));
}

template <uint32_t kIndex>
HWY_INLINE Vector byte_of(Vector words) {
  constexpr uint32_t kFirst = 0x80808000 + kIndex;  // 0x80 selects a zero.
  alignas(16) static constexpr uint32_t kPicks[] = {kFirst, kFirst + 4, kFirst + 8, kFirst + 12};
  return hn::TableLookupBytesOr0(words, hn::LoadDup128(Tag(), kPicks));
}

// The word as a whole stands in for its first byte, which saves extracting that one. The other
// bytes' factors make up for what it brings of them.
HWY_INLINE Vector sum_of_bytes(Vector words) {
  constexpr uint32_t kLast = mgear::kMultiplier;
  constexpr uint32_t kFirst = kLast * weight(3);
  const Vector second = times<kLast * weight(2) - (kFirst << 8)>(byte_of<1>(words));
  const Vector third = times<kLast * weight(1) - (kFirst << 16)>(byte_of<2>(words));
  const Vector last = times<kLast - (kFirst << 24)>(byte_of<3>(words));
  return hn::Add(hn::Add(times<kFirst>(words), second), hn::Add(third, last));
}

// From sums that cover kWords words each, a vector of sums that cover twice as many.
template <size_t kWords>
HWY_INLINE Vector join(const uint32_t* sums) {
  return hn::Add(times<weight(kWords * kWordLen)>(hn::Load(Tag(), sums)),
                 hn::LoadU(Tag(), sums + kWords));
}

template <size_t kWords>
HWY_INLINE void join_in_place(uint32_t* sums, size_t count) {
  HWY_UNROLL(4)
  for (size_t word = 0; word < count; word += hn::Lanes(Tag())) {
    hn::Store(join<kWords>(sums + word), Tag(), sums + word);
  }
}

HWY_INLINE Vector step(Vector hashes, Vector bytes) {
  const Vector offset_bytes = hn::Add(bytes, hn::Set(Tag(), mgear::kOffset));
  return times<mgear::kMultiplier>(hn::Add(hn::Add(hashes, hashes), offset_bytes));
}

// Hashes as much of a tile as fills whole vectors, and returns how many bytes that is. In each call
// of take(at, h0, h1, h2, h3), lane i of hk is the hash at byte `at + 4i + k`.
template <class Take>
HWY_INLINE size_t hash_vectors(std::span<const uint8_t> tile, Take take) {
  const Tag tag;
  const size_t lanes = hn::Lanes(tag);
  const size_t words = tile.size() / kWordLen / lanes * lanes;
  if (words == 0) {
    return 0;
  }

  // Words start where the first byte's window does. The joins run a little past the last of them.
  const uint8_t* const first_window = tile.data() + 1 - mgear::kWindow;
  const size_t summed = words + mgear::kWindow / kWordLen - 1;
  HWY_ALIGN uint32_t sums[kTileLen / kWordLen + 2 * kMaxLanes];
  hn::StoreU(hn::Zero(tag), tag, sums + summed);
  HWY_UNROLL(4)
  for (size_t word = 0; word < summed - lanes; word += lanes) {
    hn::Store(sum_of_bytes(load_words(first_window + word * kWordLen)), tag, sums + word);
  }
  const size_t last = summed - lanes;
  hn::StoreU(sum_of_bytes(load_words(first_window + last * kWordLen)), tag, sums + last);

  join_in_place<1>(sums, summed - 1);
  join_in_place<2>(sums, summed - 3);

  constexpr uint32_t kHashOfZeros = mgear::hash_of_run(0);
  HWY_UNROLL(4)
  for (size_t word = 0; word < words; word += lanes) {
    const uint8_t* const at = tile.data() + word * kWordLen;
    hwy::Prefetch(at + 2 * kTileLen);
    const Vector bytes = load_words(at);
    const Vector h0 = hn::Add(join<4>(sums + word), hn::Set(tag, kHashOfZeros));
    const Vector h1 = step(h0, byte_of<1>(bytes));
    const Vector h2 = step(h1, byte_of<2>(bytes));
    take(word * kWordLen, h0, h1, h2, step(h2, byte_of<3>(bytes)));
  }
  return words * kWordLen;
}

// For the few bytes that hash_vectors leaves.
HWY_INLINE void hash_bytes(std::span<const uint8_t> bytes, uint32_t* hashes) {
  uint32_t hash = bytes.empty() ? 0 : mgear::hash_before(bytes.data());
  for (const uint8_t byte : bytes) {
    hash = mgear::step(hash, byte);
    *hashes++ = hash;
  }
}

}  // namespace dedupfs::chunker::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
