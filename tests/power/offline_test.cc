#include <fcntl.h>

#include "fs/upkeep/scrub.h"
#include "store/remote/state.h"
#include "store/volume/creation.h"
#include "store/volume/spare_copies.h"
#include "store/volume/upgrade.h"
#include "tests/power/cuts.h"
#include "tests/remote/bucket_volume.h"

// Power cuts during what is done to an unmounted STORE. The promise is that it has returned.
namespace dedupfs::test {
namespace {

using store::Mandate;
using store::Outcome;

TEST(PowerCut, LeavesANewVolumeWholeOrNotAtAll) {
  TestVolume volume;
  volume.close();
  volume.disk().restore({}, volume.top());
  std::atomic<bool> is_done = false;
  Cuts<bool> cuts(volume, [&] { return is_done.load(); });
  create_volume(volume.disk(), volume.layout().root, small_chunks(), nullptr);
  is_done = true;
  cuts.cut_everywhere(0, [&](bool was_done) {
    if (was_done || exists(volume.layout().format())) {
      ASSERT_EQ(volume.fsck().outcome, Outcome::kClean);
      volume.open();
      volume.write("/file", bytes_of("content"));
      volume.expect_clean();
    }
  });
}

TEST(PowerCut, LeavesAnAttachedStoreWholeOrNotAtAll) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", bytes_of("content"));
  volume.close();
  const store::Location location =
      store::read_remote_state(volume.disk(), volume.layout()).location;
  volume.disk().restore({}, volume.top());
  std::atomic<bool> is_done = false;
  Cuts<bool> cuts(volume, [&] { return is_done.load(); });
  attach_volume(volume.layout().root, location, kToRead, volume.options(), unwatched);
  is_done = true;
  cuts.cut_everywhere(0, [&](bool was_done) {
    if (was_done || exists(volume.layout().format())) {
      ASSERT_EQ(volume.fsck().outcome, Outcome::kClean);
      EXPECT_FALSE(store::list_copies(volume.layout().backups()).empty());
      volume.open(store::Access::kReadOnly);
      EXPECT_EQ(volume.read("/file"), bytes_of("content"));
    }
  });
}

// A program that copies a STORE may leave those out.
TEST(PowerCut, LosesNothingInFoldersThatHadToBeMadeAgain) {
  TestVolume volume;
  volume.close();
  remove(volume.layout().open_packs());
  remove_all(volume.layout().backups());
  volume.disk().cut_power(volume.top(), 1);
  volume.open();
  volume.write("/file", bytes_of("content"));
  volume.sync();
  volume.checkpoint();
  volume.crash();
  EXPECT_FALSE(store::list_copies(volume.layout().backups()).empty());
  volume.open();
  EXPECT_EQ(volume.read("/file"), bytes_of("content"));
}

TEST(PowerCut, DuringHealingLosesNothing) {
  TestVolume volume;
  const Bytes bytes = random_bytes(300'000, 1);
  volume.write("/file", bytes);
  volume.reopen();
  const Path pack = volume.pack_file(volume.chunks_of("/file").at(0));
  volume.close();
  flip_bit(pack, 5000);
  flip_bit(TestVolume::parity_file(pack), 0);
  volume.disk().cut_power(volume.top(), 0);
  Cuts<bool> cuts(volume, [] { return false; });
  volume.open();
  Report report;
  fs::scrub(volume.core(), report, unwatched);
  volume.close();
  ASSERT_THAT(report.text, testing::HasSubstr("healed 8192 bytes"));
  for (uint64_t seed = 0; seed < 3; ++seed) {
    cuts.cut_everywhere(seed, [&](bool) {
      volume.open();
      ASSERT_EQ(volume.read("/file"), bytes);
      fs::scrub(volume.core(), report, unwatched);
      volume.expect_clean();
    });
  }
}

TEST(PowerCut, LeavesNoSumByWhichARuinedCatalogWouldBeTakenForAnEarlierOne) {
  for (uint64_t seed = 0; seed < 6; ++seed) {
    TestVolume volume;
    volume.write("/file", bytes_of("old"));
    volume.checkpoint();
    volume.write("/file", bytes_of("new"));
    volume.sync();
    Cuts<bool> cuts(volume, [] { return false; });
    volume.core().volume().commit_and_fold();
    volume.kill();
    cuts.cut_everywhere(seed, [&](bool) {
      volume.open();
      volume.core().volume().commit_and_fold();
      volume.kill();
      remove(volume.layout().wal());
      save(volume.layout().catalog(), Bytes(file_size(volume.layout().catalog())));
      EXPECT_THROW(volume.open(store::Access::kReadOnly), Damage);
    });
  }
}

// The first fold of a volume also makes the file that keeps its mark.
TEST(PowerCut, DuringAFoldIsNoticedThoughTheWalIsLostToo) {
  for (uint64_t seed = 0; seed < 6; ++seed) {
    TestVolume volume;
    if (seed % 2 == 1) {
      volume.checkpoint();
    }
    const Bytes before = load(volume.layout().catalog());
    volume.make("/folder", S_IFDIR | 0755);
    volume.sync();
    Cuts<bool> cuts(volume, [] { return false; });
    volume.core().volume().commit_and_fold();
    const Bytes after = load(volume.layout().catalog());
    volume.kill();
    cuts.cut_everywhere(seed, [&](bool) {
      remove(volume.layout().wal());
      if (const Bytes now = load(volume.layout().catalog()); now != before && now != after) {
        EXPECT_THAT([&] { volume.open(store::Access::kReadOnly); },
                    testing::ThrowsMessage<Damage>(testing::HasSubstr("only a part")));
      }
    });
  }
}

TEST(PowerCut, LeavesAnUpgradeToBeRunAgain) {
  const store::Features defaults = store::default_features();
  store::Format old = small_chunks();
  old.features.clear();
  TestVolume volume(old);
  volume.write("/file", bytes_of("content"));
  volume.close();
  const auto upgrade = [&] {
    return upgrade_volume(volume.layout().root, volume.options(), defaults);
  };
  std::atomic<bool> is_done = false;
  Cuts<bool> cuts(volume, [&] { return is_done.load(); });
  ASSERT_EQ(upgrade(), defaults);
  is_done = true;
  cuts.cut_everywhere(0, [&](bool was_done) {
    ASSERT_EQ(volume.fsck().outcome, Outcome::kClean);
    EXPECT_TRUE(upgrade().empty() || !was_done);
    for (const Path& folder : {volume.layout().root, volume.layout().backups()}) {
      EXPECT_EQ(read_format(volume.disk(), {folder}).features, defaults);
    }
    volume.open();
    EXPECT_EQ(volume.read("/file"), bytes_of("content"));
  });
}

void harm(TestVolume& volume, const Path& pack, uint64_t kind) {
  const store::Layout& layout = volume.layout();
  switch (kind) {
    case 0:  // The rows can be salvaged.
      volume.run_sql("DROP INDEX chunks_by_pack");
      break;
    case 1:  // They come from a spare copy.
      flip_bit(layout.catalog(), 200);
      remove(layout.wal());
      break;
    case 2:  // The chunks have to be moved out.
      flip_bit(pack, file_size(pack) - 20);
      break;
    default:
      remove(layout.format());
      volume.run_sql("UPDATE chunks SET refs = 7");
  }
}

TEST(PowerCut, LeavesARepairToBeRunAgain) {
  cut_until(cuts_wanted(15), [](uint64_t seed) {
    TestVolume volume;
    volume.write("/old", random_bytes(15'000, seed));
    volume.reopen();
    const Path pack = volume.pack_file(volume.chunks_of("/old").front());
    volume.write("/new", random_bytes(9000, seed + 1));
    volume.sync();
    volume.crash();
    harm(volume, pack, seed % 4);
    volume.disk().cut_power(volume.top(), 1);

    std::atomic<bool> is_done = false;
    Cuts<bool> cuts(volume, [&] { return is_done.load(); });
    EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
    is_done = true;
    const Contents expected = {
        {"/old", random_bytes(15'000, seed)},
        {seed % 4 == 1 ? "/lost+found/unplaced-chunks" : "/new", random_bytes(9000, seed + 1)}};
    return cuts.cut_everywhere(seed, [&](bool was_done) {
      const Report report = volume.fsck(was_done ? Mandate::kNone : Mandate::kFull);
      ASSERT_NE(report.outcome, Outcome::kDamaged) << report.text;
      volume.open();
      EXPECT_TRUE(volume.contents() == expected) << report.text;
    });
  });
}

}  // namespace
}  // namespace dedupfs::test
