#include "chunker/sketch.h"

#include <gtest/gtest.h>

#include <set>

#include "chunker/random.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

constexpr size_t kChunkLen = 64 << 10;
constexpr int kTrials = 50;

int shared_keys(const Data& one, const Data& other) {
  const Sketch keys = sketch(one).value();
  const Sketch other_keys = sketch(other).value();
  int shared = 0;
  for (size_t i = 0; i < keys.size(); ++i) {
    shared += keys[i] == other_keys[i] ? 1 : 0;
  }
  return shared;
}

TEST(Sketch, VectorsEqualScalar) {
  on_every_target([] {
    for (size_t size = 0; size < 9000; size += 1 + size / 100) {
      const Data chunk = (size % 2 == 0 ? random_data : text_data)(size, size);
      ASSERT_EQ(sketch(chunk), scalar_sketch(chunk)) << size;
    }
    // Every window of some runs is a sample, which fills the buffers to the brim.
    for (int byte = 0; byte <= UINT8_MAX; ++byte) {
      const Data run(5000, static_cast<uint8_t>(byte));
      ASSERT_EQ(sketch(run), scalar_sketch(run)) << "byte " << byte;
    }
  });
}

// Volumes store keys, so these values must never change.
TEST(Sketch, IsPinned) {
  EXPECT_EQ(sketch(random_data(kChunkLen)),
            (Sketch{46844339161296, 102619656569215, 108197897754813, 43268280058248}));
  EXPECT_EQ(sketch(text_data(3000)),
            (Sketch{31469144401639, 125899544707893, 77140474229171, 45518073132242}));
}

TEST(Sketch, NeedsEnoughSamples) {
  EXPECT_EQ(sketch({}), std::nullopt);
  EXPECT_EQ(sketch(random_data(100)), std::nullopt);
  EXPECT_EQ(sketch(Data(kChunkLen, 0)), std::nullopt);
  EXPECT_NE(sketch(random_data(2048)), std::nullopt);
}

// As between two archives of the same files: a few bytes of a header differ every 4 KiB.
TEST(Sketch, SurvivesScatteredEditsAndShifts) {
  int shared = 0;
  for (int seed = 0; seed < kTrials; ++seed) {
    const Data chunk = text_data(kChunkLen, seed);
    Data edited = chunk;
    for (size_t at = 100; at < kChunkLen; at += 4096) {
      Random(at + seed).fill({&edited[at], 12});
    }
    edited.insert(edited.begin() + 1000, 7, '+');
    EXPECT_GT(shared_keys(chunk, edited), 0) << "seed " << seed;
    shared += shared_keys(chunk, edited);
  }
  EXPECT_GT(shared, 0.9 * 4 * kTrials);
}

TEST(Sketch, KeysMatchAsOftenAsTheSquareOfTheOverlap) {
  int shared = 0;
  for (int seed = 0; seed < 4 * kTrials; ++seed) {
    const Data whole = random_data(kChunkLen, seed);
    shared += shared_keys(whole, Data(whole.begin(), whole.begin() + kChunkLen / 2));
  }
  EXPECT_NEAR(shared / (16.0 * kTrials), 0.25, 0.05);
}

TEST(Sketch, UnrelatedChunksShareNoKeyInAnyPlace) {
  std::set<uint64_t> seen;
  for (int seed = 0; seed < kTrials; ++seed) {
    const Sketch keys = sketch(random_data(kChunkLen, seed)).value();
    seen.insert(keys.begin(), keys.end());
  }
  EXPECT_EQ(seen.size(), 4 * kTrials);
}

}  // namespace
}  // namespace dedupfs::chunker
