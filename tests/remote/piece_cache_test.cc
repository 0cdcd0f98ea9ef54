#include "store/remote/packs/piece_cache.h"

#include <gtest/gtest.h>

#include <random>

#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::PieceCache;

TEST(PieceCache, LeavesTheLastInodesToTheVolume) {
  struct FewInodes : store::Disk {
    int statvfs(const char* path, struct statvfs& space) override {
      const int result = Disk::statvfs(path, space);
      space.f_files = 1000;
      space.f_favail = 100;
      return result;
    }
  } disk;
  const TempDirectory home;
  PieceCache cache(disk, home.path() / "cache", store::Access::kReadWrite, kMiB);
  cache.add({}, 0, random_bytes(1000, 1), PieceCache::Keep::kAlsoOnDisk);
  EXPECT_EQ(cache.disk_bytes(), 0U);
}

TEST(PieceCache, WhatAReaderHasLeftBehindGoesBeforeWhatIsAheadOfIt) {
  constexpr uint64_t kPieceBytes = 4 * kMiB;
  constexpr uint64_t kPiecesAhead = 9;
  const TempDirectory home;
  PieceCache cache(store::Disk::system(), home.path() / "cache", store::Access::kReadWrite, 0);
  const store::PackRange base{{1}, 0, 1000};
  cache.add(base.name, 0, Bytes(base.end), PieceCache::Keep::kInMemory);
  for (uint64_t piece = 0; piece < 30; ++piece) {
    cache.expect_read(base);
    cache.add({}, piece * kPieceBytes, Bytes(kPieceBytes), PieceCache::Keep::kInMemory);
    if (piece >= kPiecesAhead) {
      const uint64_t begin = (piece - kPiecesAhead) * kPieceBytes;
      ASSERT_TRUE(cache.read({{}, begin, begin + 1})) << piece;
    }
  }
  EXPECT_TRUE(cache.read(base));
}

TEST(PieceCache, StartsEmptyIfItsDirectoryCannotBeListed) {
  const TempDirectory home;
  save(home.path() / "cache", {});
  PieceCache cache(store::Disk::system(), home.path() / "cache", store::Access::kReadWrite, kMiB);
  EXPECT_EQ(cache.disk_bytes(), 0U);
}

TEST(PieceCache, GivesTheRightBytesOrNoneAndStaysWithinItsSize) {
  constexpr uint64_t kPackBytes = 4000;
  constexpr uint64_t kCapacity = 3000;
  const TempDirectory home;
  const std::array packs = {random_bytes(kPackBytes, 1), random_bytes(kPackBytes, 2)};
  std::mt19937 random(1);
  int hits = 0;
  for (int mount = 0; mount < 50; ++mount) {
    PieceCache cache(store::Disk::system(), home.path() / "cache", store::Access::kReadWrite,
                     kCapacity);
    for (int step = 0; step < 40; ++step) {
      const Bytes& pack = packs[random() % packs.size()];
      const uint64_t begin = random() % kPackBytes;
      const store::PackRange range{store::sha256(pack), begin,
                                   std::min(kPackBytes, begin + 1 + random() % 700)};
      const Bytes bytes(pack.begin() + range.begin, pack.begin() + range.end);
      const std::optional<Bytes> found = cache.read(range);
      ASSERT_EQ(found.value_or(bytes), bytes);
      ASSERT_EQ(found.has_value(), cache.first_gap(range).length() == 0);
      hits += found ? 1 : 0;
      if (random() % 8 == 0) {
        cache.forget(range);
        ASSERT_EQ(cache.first_gap(range), range);
      } else {
        cache.add(range.name, begin, bytes, PieceCache::Keep::kAlsoOnDisk);
        ASSERT_EQ(cache.read(range), bytes);
      }
    }
    uint64_t file_bytes = 0;
    for (const auto& [path, bytes] : load_tree(home.path())) {
      file_bytes += bytes.size();
    }
    ASSERT_EQ(file_bytes, cache.disk_bytes());
    ASSERT_LE(file_bytes, kCapacity);
  }
  EXPECT_GT(hits, 200);
}

}  // namespace
}  // namespace dedupfs::test
