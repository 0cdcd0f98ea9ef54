#include <gtest/gtest.h>

#include "store/chunks/codec.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

TEST(Deltas, SimilarIncompressibleDataCostsLittleAcrossAReopening) {
  TestVolume volume(store::new_format());
  const Bytes first = random_bytes(4 * kMiB, 1);
  const Bytes second = edited(first, 4000, 2);
  volume.write("/first", first);
  volume.reopen();
  const int64_t before = volume.totals().stored_bytes;
  volume.write("/second", second);
  EXPECT_LT(volume.totals().stored_bytes - before, second.size() / 10);
  volume.expect_clean();
  EXPECT_EQ(volume.read("/second"), second);
}

TEST(Deltas, StaySmallAtEveryLengthAndLevel) {
  for (size_t length = 64 * kKiB; length <= store::kMaxChunkBytes; length *= 2) {
    const Bytes base = random_bytes(length, 1);
    const Bytes chunk = edited(base, 64 * kKiB, 2);
    for (const int level : {1, 3, 9}) {
      const std::optional<Bytes> frame = store::compress(chunk, base, level, length / 50);
      ASSERT_TRUE(frame) << length << " bytes at level " << level;
      const store::Record record{.codec = store::Codec::kDelta,
                                 .chunk_length = static_cast<uint32_t>(length),
                                 .payload = *frame};
      EXPECT_TRUE(store::expand(record, base) == chunk);
    }
  }
}

TEST(Deltas, ChunksInFlightServeAsBases) {
  TestVolume volume(store::new_format());
  constexpr size_t kPairs = 40;
  for (size_t pair = 0; pair < kPairs; ++pair) {
    const Bytes first = random_bytes(30000, pair);
    const Bytes second = edited(first, 10000, pair);
    std::array<store::Pin, 2> pins;
    std::thread other([&] { pins[0] = volume.put(first); });
    pins[1] = volume.put(second);
    other.join();
  }
  EXPECT_LT(volume.totals().record_bytes, kPairs * 31000);
}

TEST(Deltas, UnrelatedDataGetsNone) {
  TestVolume volume;
  volume.write("/a", random_bytes(kMiB, 1));
  volume.write("/b", random_bytes(kMiB, 2));
  EXPECT_EQ(volume.totals().delta_chunks, 0);
}

TEST(Deltas, CanBeTurnedOff) {
  store::Format format = small_chunks();
  format.deltas = false;
  TestVolume volume(format);
  volume.write("/a", random_bytes(kMiB, 1));
  volume.write("/b", edited(random_bytes(kMiB, 1), 2000, 2));
  EXPECT_EQ(volume.totals().delta_chunks, 0);
}

TEST(Deltas, ABaseOutlivesItsFile) {
  TestVolume volume(store::new_format());
  const Bytes second = edited(random_bytes(kMiB, 1), 8000, 2);
  volume.write("/first", random_bytes(kMiB, 1));
  volume.sync();
  volume.write("/second", second);
  volume.remove("/first");
  volume.gc();
  EXPECT_GT(volume.totals().delta_chunks, 0);
  volume.expect_clean();
  EXPECT_EQ(volume.read("/second"), second);
  volume.remove("/second");
  volume.gc();
  EXPECT_EQ(volume.totals().record_bytes, 0);
}

TEST(Deltas, ThatGrowByAFewBytesKeepTheirBase) {
  TestVolume volume(store::new_format());
  Bytes bytes = random_bytes(30'000, 1);
  for (int generation = 1; generation <= 30; ++generation) {
    bytes = edited(std::move(bytes), 30'000, generation);
    volume.write('/' + std::to_string(generation), bytes);
    volume.sync();
  }
  EXPECT_EQ(volume.totals().delta_chunks, 29);
}

TEST(Deltas, DoNotKeepGrowingOverGenerations) {
  TestVolume volume(store::new_format());
  Bytes bytes = random_bytes(4 * kMiB, 1);
  std::vector<int64_t> stored;
  for (int generation = 1; generation <= 30; ++generation) {
    bytes = edited(std::move(bytes), 4000, generation);
    volume.write('/' + std::to_string(generation), bytes);
    stored.push_back(volume.totals().stored_bytes);
  }
  EXPECT_LT(stored[29] - stored[19], (stored[19] - stored[9]) * 3 / 2);
  EXPECT_LT(stored[29], 6 * bytes.size());
  volume.expect_clean();
  EXPECT_EQ(volume.read("/30"), bytes);
}

TEST(Deltas, AreAllVerifiedHoweverManyShareABase) {
  TestVolume volume(store::new_format());
  const Bytes base = random_bytes(20'000, 1);
  volume.write("/base", base);
  volume.reopen();
  std::string last_delta;
  for (int version = 0; version < 300; ++version) {
    const std::string path = '/' + std::to_string(version);
    volume.write(path, edited(base, 10'000, version));
    if (volume.chunks_of(path).front().base == volume.chunks_of("/base").front().id) {
      last_delta = path;
    }
  }
  ASSERT_GT(volume.chunks_of("/base").front().dependents, 256);
  volume.expect_clean();
  volume.damage(volume.chunks_of(last_delta).front());
  volume.close();
  EXPECT_EQ(volume.fsck().damaged_paths(), std::set{last_delta});
}

}  // namespace
}  // namespace dedupfs::test
