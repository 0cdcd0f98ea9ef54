#include <fcntl.h>
#include <gmock/gmock.h>

#include <random>

#include "fs/upkeep/scrub.h"
#include "fs/versions/snapshots.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::Outcome;
using testing::ElementsAre;
using testing::HasSubstr;

TEST(Damage, OneBadChunkAmongTenThousandFilesHurtsExactlyItsUsers) {
  TestVolume volume;
  const auto content = [](int file) { return random_bytes(200, file % 2500); };
  for (int file = 0; file < 10000; ++file) {
    volume.write('/' + std::to_string(file), content(file));
  }
  volume.reopen();
  volume.damage(volume.chunks_of("/77").front());
  std::set<std::string> failed;
  for (int file = 0; file < 10000; ++file) {
    const std::string path = '/' + std::to_string(file);
    if (!runs_without(EIO, [&] { EXPECT_EQ(volume.read(path), content(file)); })) {
      failed.insert(path);
    }
  }
  EXPECT_THAT(failed, ElementsAre("/2577", "/5077", "/7577", "/77"));
  volume.close();
  EXPECT_EQ(volume.fsck().damaged_paths(), failed);
}

TEST(Damage, OnlyTheAffectedRangeFails) {
  TestVolume volume;
  const Bytes bytes = random_bytes(100000, 1);
  volume.write("/file", bytes);
  volume.reopen();
  const std::vector<store::Chunk> chunks = volume.chunks_of("/file");
  volume.damage(chunks[1]);
  const uint32_t begin = chunks[0].length;
  const uint32_t end = begin + chunks[1].length;
  const fs::Node node = volume.at("/file");
  EXPECT_EQ(volume.read(node, 0, begin), Bytes(bytes.begin(), bytes.begin() + begin));
  EXPECT_EQ(volume.read(node, end, bytes.size()), Bytes(bytes.begin() + end, bytes.end()));
  EXPECT_THAT([&] { volume.read(node, begin, 1); },
              testing::ThrowsMessage<Damage>(HasSubstr(volume.pack_file(chunks[1]).filename())));
  volume.close();
  const auto ranges = volume.fsck().damaged.at("/file");
  ASSERT_EQ(ranges.size(), 1);
  EXPECT_EQ(ranges[0].offset, begin);
  EXPECT_EQ(ranges[0].length, end - begin);

  volume.open();
  volume.remove("/file");
  volume.gc();
  volume.expect_clean();
}

TEST(Damage, ABadBaseNamesTheFilesOfItsDeltasInSnapshotsToo) {
  TestVolume volume;
  volume.write("/base", random_bytes(2000, 1));
  volume.sync();
  volume.write("/delta", edited(random_bytes(2000, 1), 2000, 2));
  volume.write("/other", random_bytes(2000, 3));
  const store::Chunk base = volume.chunks_of("/base").front();
  ASSERT_EQ(volume.chunks_of("/delta").front().base, base.id);
  volume.remove("/base");
  fs::create_snapshot(volume.core(), "then");
  volume.reopen();
  volume.damage(base);
  volume.close();
  EXPECT_THAT(volume.fsck().damaged_paths(), ElementsAre("/.snapshots/then/delta", "/delta"));
}

enum class Harm { kFlipped, kTruncated, kDeleted };

class Healing : public testing::TestWithParam<std::tuple<Harm, bool>> {};

TEST_P(Healing, ANewCopyMendsOldFilesThoughNobodyHadNoticed) {
  const auto [harm, is_sealed] = GetParam();
  TestVolume volume;
  const Bytes bytes = text_bytes(100000, 1);
  const Bytes similar = edited(bytes, 3000, 2);
  volume.write("/old", bytes);
  volume.sync();
  if (is_sealed) {
    volume.reopen();
  }
  // Being in the cache must not pass for being intact.
  ASSERT_EQ(volume.read("/old"), bytes);
  const store::Chunk chunk = volume.chunks_of("/old")[3];
  if (harm == Harm::kFlipped) {
    volume.damage(chunk);
  } else if (harm == Harm::kTruncated) {
    resize_file(volume.pack_file(chunk), chunk.place.offset + 10);
  } else {
    remove(volume.pack_file(chunk));
  }

  volume.write("/similar", similar);
  volume.sync();
  volume.write("/new", bytes);
  volume.close();
  const Report report = volume.fsck(store::Mandate::kFull);
  EXPECT_NE(report.outcome, Outcome::kDamaged) << report.text;
  volume.open();
  EXPECT_EQ(volume.contents(), (Contents{{"/new", bytes}, {"/old", bytes}, {"/similar", similar}}));
}

INSTANTIATE_TEST_SUITE_P(Damage, Healing,
                         testing::Combine(testing::Values(Harm::kFlipped, Harm::kTruncated,
                                                          Harm::kDeleted),
                                          testing::Bool()));

TEST(Scrub, FindsRotAndResumesAfterAReopening) {
  TestVolume volume;
  for (int pack = 0; pack < 4; ++pack) {
    volume.write('/' + std::to_string(pack), random_bytes(20000, pack));
    volume.reopen();
  }
  volume.damage(volume.chunks_of("/0").front());
  volume.damage(volume.chunks_of("/3").back());
  Report first;
  StopAfter two_packs(2);
  EXPECT_EQ(error_of([&] { scrub(volume.core(), first, two_packs); }), ECANCELED);
  volume.reopen();

  // What was found sound before the interruption is not read again.
  volume.damage(volume.chunks_of("/1").front());
  Report resumed;
  EXPECT_TRUE(scrub(volume.core(), resumed, unwatched));
  EXPECT_THAT(resumed.damaged_paths(), ElementsAre("/0", "/3"));
  Report afresh;
  EXPECT_FALSE(scrub(volume.core(), afresh, unwatched));
  EXPECT_THAT(afresh.damaged_paths(), ElementsAre("/0", "/1", "/3"));
  EXPECT_EQ(volume.read("/2"), random_bytes(20000, 2));
}

TEST(Scrub, AFractionGetsThroughAllPacksInTurnWhileTheVolumeGrows) {
  TestVolume volume;
  for (int pack = 0; pack < 8; ++pack) {
    volume.write('/' + std::to_string(pack), random_bytes(20000, pack));
    volume.reopen();
    volume.damage(volume.chunks_of('/' + std::to_string(pack)).front());
  }
  // What an earlier part has found is named again.
  for (size_t found = 1; found <= 8; ++found) {
    Report report;
    const uint64_t bytes = scrub_part(volume.core(), 0.01, report, unwatched);
    EXPECT_THAT(bytes, testing::AllOf(testing::Gt(20'000), testing::Lt(40'000)));
    EXPECT_EQ(report.damaged.size(), found);
    volume.write("/growing", random_bytes(30'000, 100 + found), found * 30'000);
    volume.reopen();
  }
  Report all;
  EXPECT_EQ(scrub_part(volume.core(), 1, all, unwatched), volume.totals().record_bytes);
}

TEST(Scrub, StartsAfreshIfItCouldNotClearItsMark) {
  TestVolume volume;
  for (const char* path : {"/0", "/1"}) {
    volume.write(path, random_bytes(20000, path[1]));
    volume.reopen();
  }
  Report first;
  StopAfter one_pack(1);
  EXPECT_EQ(error_of([&] { scrub(volume.core(), first, one_pack); }), ECANCELED);
  volume.damage(volume.chunks_of("/0").front());
  volume.close();
  volume.open(store::Access::kReadOnly);

  Report second;
  EXPECT_FALSE(scrub(volume.core(), second, unwatched));
  EXPECT_THAT(second.damaged_paths(), ElementsAre("/0"));
}

TEST(Damage, EachOfTwoHundredFlipsInTheCatalogIsHarmlessOrDetected) {
  TestVolume volume;
  for (int file = 0; file < 150; ++file) {
    volume.write('/' + std::to_string(file), random_bytes(5000, file));
  }
  const Contents expected = volume.contents();
  volume.close();
  const Path catalog = volume.layout().catalog();
  std::mt19937_64 random(1);
  int failed_reads = 0;
  for (int flip = 0; flip < 200; ++flip) {
    const uint64_t offset = flip % 100 < 20 ? flip % 100 * 5 : random() % file_size(catalog);
    const auto bit = static_cast<int>(random() % 8);
    SCOPED_TRACE(offset);
    // Until here, each page comes from the spare copy.
    if (flip == 100) {
      ASSERT_EQ(failed_reads, 0);
      remove(volume.layout().page_sum());
    }
    flip_bit(catalog, offset, bit);
    failed_reads += !runs_without(EIO, [&] {
      volume.open(store::Access::kReadOnly);
      ASSERT_EQ(volume.contents(), expected);
    });
    volume.crash();
    ASSERT_EQ(volume.fsck().outcome, Outcome::kDamaged);
    flip_bit(catalog, offset, bit);
  }
  EXPECT_GT(failed_reads, 20);
}

TEST(Verifying, ReportsAReadThatFailsOnlyOnce) {
  TestVolume volume;
  volume.write("/file", random_bytes(100'000, 1));
  volume.reopen();
  const Path pack = volume.pack_file(volume.chunks_of("/file").front());
  volume.close();
  for (const uint64_t offset : {uint64_t{100}, file_size(pack) - 1}) {
    volume.disk().make_unreadable(pack, offset, 1);
    const Report report = volume.fsck();
    EXPECT_EQ(report.outcome, store::Outcome::kDamaged) << offset;
    EXPECT_NE(report.text.find(pack.filename()), std::string::npos) << report.text;
  }
  EXPECT_EQ(volume.fsck().outcome, store::Outcome::kClean);
}

TEST(Damage, AZeroedPageOfTheCatalogIsNeitherCopiedNorScrubbedClean) {
  TestVolume volume;
  const auto name = [](int number) { return '/' + std::to_string(number) + std::string(200, 'x'); };
  volume.write("/file", bytes_of("content"));
  for (int number = 0; number < 200; ++number) {
    volume.link("/file", name(number));
  }
  for (int number = 0; number < 100; ++number) {
    volume.remove(name(number));
  }
  volume.sync();
  volume.core().volume().commit_and_fold();
  store::Catalog& catalog = volume.core().volume().catalog();
  // SQLite writes even a page that is freed in the batch that adds it.
  ASSERT_GT(catalog.free_pages(), 1);
  catalog.verify_file(unwatched);
  store::Catalog::Still still(catalog, [] {});
  store::File file(volume.disk(), volume.layout().catalog(), O_RDWR);
  for (uint64_t offset = 0; offset < file.size_bytes(); offset += store::kPageBytes) {
    const Bytes page = file.read(offset, store::kPageBytes);
    file.write(offset, Bytes(store::kPageBytes));
    EXPECT_EQ(error_of([&] { catalog.verify_file(unwatched); }), EIO) << offset;
    EXPECT_EQ(error_of([&] { still.read(offset, store::kPageBytes); }), EIO) << offset;
    file.write(offset, page);
  }
}

TEST(Damage, AfterACrashAReaderExcusesOnlyThePagesThatTheWalMends) {
  TestVolume volume;
  volume.make("/folder", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  volume.open(store::Access::kReadOnly);
  const auto zeroed_is_excused = [&](std::string_view table) {
    const auto page = volume.core().read()->database().value<uint64_t>(
        "SELECT rootpage FROM sqlite_schema WHERE name = CAST(? AS TEXT)", table);
    store::File(volume.disk(), volume.layout().catalog(), O_RDWR)
        .write((page.value() - 1) * store::kPageBytes, Bytes(store::kPageBytes));
    return runs_without(EIO, [&] { volume.core().volume().catalog().verify_file(unwatched); });
  };
  EXPECT_TRUE(zeroed_is_excused("entries"));
  EXPECT_FALSE(zeroed_is_excused("xattrs"));
}

}  // namespace
}  // namespace dedupfs::test
