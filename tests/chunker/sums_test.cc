#include <gtest/gtest.h>

#include <bit>

#include "chunker/sums/byte_map.h"
#include "chunker/sums/options.h"
#include "chunker/sums/sum.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

using Values = std::span<const uint32_t>;  // Mapped bytes, oldest first.

uint32_t fresh_rollsum(const SumSettings& sum, Values window) {
  uint64_t low = *sum.seed;
  uint64_t high = 0;
  for (const uint32_t value : window) {
    low += (value & 0xffff) + *sum.offset;
    high += low;
  }
  return static_cast<uint32_t>((high % *sum.base) << 16 | low % *sum.base);
}

template <class Step>
uint64_t fold(Values window, Step step) {
  uint64_t hash = 0;
  for (const uint32_t value : window) {
    hash = step(hash, value);
  }
  return hash;
}

// Long division over GF(2), a bit at a time.
uint64_t rabin_step(uint64_t remainder, uint32_t value) {
  for (int bit = 0; bit < 8; ++bit) {
    remainder *= 2;
    if (remainder >> 63 != 0) {
      remainder ^= 0xbfe6b8a5bf378d83;
    }
  }
  return remainder ^ value;
}

// Each sum by its definition, with no rolling. `past` ends with the byte to be hashed.
uint64_t fresh(const SumSettings& sum, Values past) {
  const Values window = past.last(sum.window.value_or(32));
  switch (sum.kind) {
    case SumKind::kRollsum:
      return fresh_rollsum(sum, window);
    case SumKind::kRabinKarp:
      return fold(window, [&](uint64_t h, uint32_t v) {
        return *sum.multiply_last != 0 ? (h + v) * *sum.multiplier : h * *sum.multiplier + v;
      });
    case SumKind::kBuzhash:
      return fold(window, [](uint64_t h, uint32_t v) {
        return std::rotl(static_cast<uint32_t>(h), 1) ^ v;
      });
    case SumKind::kGear:
    case SumKind::kUGear:
      return fold(window, [](uint64_t h, uint32_t v) { return (h << 1) + v; });
    case SumKind::kRGear:  // It has no window, so this is its recurrence from the very start.
      return fold(past, [](uint64_t h, uint32_t v) { return (h >> 1) + (v & 0x7fffffff); });
    case SumKind::kMGear:
      return fold(window,
                  [](uint64_t h, uint32_t v) { return (2 * h + v + 0x9e3779b1) * 0x08104225; });
    case SumKind::kPcompress: {
      std::vector<uint32_t> dropped(window.size() + 1, 0);
      dropped[0] = past.last(dropped.size())[0];
      return fold(window, [](uint64_t h, uint32_t v) { return (h * 153191 + v) % (1ULL << 40); }) ^
             fold(dropped, rabin_step);
    }
    case SumKind::kRabin:
      return fold(window, rabin_step);
  }
  return 0;
}

uint32_t as_judged(SumKind kind, uint64_t value) {
  const bool low_bits = kind == SumKind::kGear || kind == SumKind::kRGear ||
                        kind == SumKind::kPcompress || kind == SumKind::kRabin;
  const auto bits = static_cast<uint32_t>(value);
  return low_bits ? __builtin_bswap32(bits) : bits;
}

void expect_rolled_equals_fresh(const SumSettings& asked) {
  const SumSettings settings = with_defaults(asked);
  SCOPED_TRACE(testing::PrintToString(to_fields({{.sum = settings}})));
  const Data data = mixed_data(kTileLen + 1000);
  const ByteMap map = make_map(*settings.map);
  std::vector<uint32_t> values;
  for (const uint8_t byte : data) {
    values.push_back(map[byte]);
  }
  const auto sum = make_sum(settings);
  const std::vector<uint32_t> rolled = all_hashes(*sum, data);
  ASSERT_EQ(rolled.size(), data.size() - sum->window());
  for (size_t at = 0; at < rolled.size(); ++at) {
    const Values past = Values(values).first(sum->window() + at + 1);
    ASSERT_EQ(rolled[at], as_judged(settings.kind, fresh(settings, past))) << "at " << at;
  }
}

TEST(Sums, RolledEqualsFreshForEveryMap) {
  for (const SumKind kind : every<SumKind>()) {
    for (const MapKind map : every<MapKind>()) {
      expect_rolled_equals_fresh({kind, map});
    }
  }
}

TEST(Sums, RolledEqualsFreshForAnyWindow) {
  for (const SumKind kind : every<SumKind>()) {
    for (const uint32_t window : {4, 31, 64, 257}) {
      if (defaults_of(kind).window) {
        expect_rolled_equals_fresh({kind, MapKind::kTable, window});
      }
    }
  }
}

TEST(Sums, RolledEqualsFreshForEveryVariant) {
  for (const uint32_t base : {0x10000, 0xffff, 0xfff1}) {
    for (const MapKind map : {MapKind::kOrd, MapKind::kMix}) {
      expect_rolled_equals_fresh({.kind = SumKind::kRollsum, .map = map, .base = base});
      expect_rolled_equals_fresh({.kind = SumKind::kRollsum, .map = map, .seed = 1, .base = base});
      expect_rolled_equals_fresh(
          {.kind = SumKind::kRollsum, .map = map, .seed = 65535, .offset = 65535, .base = base});
    }
  }
  for (const uint32_t multiplier : {0x41c64e6dU, 0xfffffffdU}) {
    for (const uint32_t last : {0, 1}) {
      expect_rolled_equals_fresh(
          {.kind = SumKind::kRabinKarp, .multiplier = multiplier, .multiply_last = last});
    }
  }
}

TEST(Sums, RollsumCanBeAdler32) {
  const auto adler =
      make_sum(with_defaults({.kind = SumKind::kRollsum, .window = 9, .seed = 1, .base = 0xfff1}));
  const std::string_view text = ".Wikipedia";
  EXPECT_EQ(all_hashes(*adler, Data(text.begin(), text.end())).at(0), 0x11e60398);
}

TEST(Sums, MapsArePinned) {
  EXPECT_EQ(make_map(MapKind::kOrd)[200], 200);
  EXPECT_EQ(make_map(MapKind::kPow)[200], 40000);
  EXPECT_EQ(make_map(MapKind::kMul)[2], 0x1020844a);
  EXPECT_EQ(make_map(MapKind::kMix)[1], 0x514e28b7);
  EXPECT_EQ(make_map(MapKind::kTable)[0], 0xe220a839);
}

// Each tile ends where its heap block does, so that ASan sees any read outside it.
TEST(Sums, VectorsEqualScalarAtEveryTileLength) {
  const SumSettings settings = with_defaults({});
  const auto scalar = make_scalar_sum(settings);
  const auto vector = make_sum(settings);
  on_every_target([&] {
    for (size_t len = 1; len <= kTileLen; ++len) {
      const Data data = random_data(scalar->window() + len, len);
      ASSERT_EQ(all_hashes(*vector, data), all_hashes(*scalar, data)) << len;
      const auto tile = std::span(data).last(len);
      for (const uint32_t limit : {0U, 1U << 22, 1U << 27, UINT32_MAX}) {
        Sum::State scalar_state = scalar->start(tile.data());
        Sum::State vector_state = vector->start(tile.data());
        ASSERT_EQ(vector->scan(vector_state, tile, limit), scalar->scan(scalar_state, tile, limit))
            << len << " below " << limit;
      }
    }
  });
}

}  // namespace
}  // namespace dedupfs::chunker
