#include <gmock/gmock.h>

#include "store/reclaim/sweep.h"
#include "tests/support/test_volume.h"

// The catalog knows a pack as open, which has been sealed and moved since, or cannot all be read.
namespace dedupfs::test {
namespace {

using store::Mandate;
using store::Outcome;

class OpenPackRepair : public testing::Test {
 protected:
  // The open pack has a delta, a full chunk, and one that has been swept.
  OpenPackRepair() {
    volume.write("/base", base);
    volume.reopen();
    volume.write("/delta", delta);
    volume.write("/deleted", random_bytes(100, 3));
    volume.sync();  // Or a worker might append one of them last.
    volume.write("/full", full);
    volume.sync();
    volume.remove("/deleted");
    volume.core().lifetimes().remove_orphans();
    store::Progress unwatched;
    sweep_chunks(volume.core().volume(), unwatched);
    volume.checkpoint();
    EXPECT_TRUE(volume.chunks_of("/delta").at(0).is_delta());
  }

  // Returns the pack's file.
  Path seal_in_a_lost_commit() {
    volume.seal_without_folding();
    Path pack = volume.pack_file(volume.chunks_of("/full").at(0));
    volume.kill();
    remove(volume.layout().wal());
    return pack;
  }

  void expect_all_there() {
    volume.open();
    EXPECT_EQ(volume.contents(), (Contents{{"/base", base}, {"/delta", delta}, {"/full", full}}));
  }

  void collect() {
    volume.open();
    volume.gc();
    volume.close();
  }

  const Bytes base = random_bytes(2000, 1);
  const Bytes delta = edited(base, 1500, 1);
  const Bytes full = random_bytes(200000, 2);
  TestVolume volume;
};

TEST_F(OpenPackRepair, ItsIdsAreTrusted) {
  seal_in_a_lost_commit();
  volume.run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  expect_all_there();
}

TEST_F(OpenPackRepair, AlsoAfterAMountHasFoundItGone) {
  seal_in_a_lost_commit();
  volume.open();
  volume.close();
  volume.run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  volume.open();
  EXPECT_EQ(volume.read("/full"), full);
}

TEST(RepairOfAnOpenPack, TellsItFromLaterOnesWithRecordsOfTheSameLength) {
  TestVolume volume;
  volume.write("/kept", random_bytes(1000, 0));
  volume.sync();
  volume.checkpoint();
  for (int i = 1; i <= 6; ++i) {
    volume.write("/lost" + std::to_string(i), random_bytes(1000, i));
    volume.sync();
    if (i % 2 == 0) {
      volume.seal_without_folding();
    }
  }
  volume.kill();
  remove(volume.layout().wal());
  volume.run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  volume.open();
  EXPECT_EQ(volume.read("/kept"), random_bytes(1000, 0));
}

TEST_F(OpenPackRepair, ADeltaInItOutlastsTheAbsenceOfItsBase) {
  const Path pack_of_base = volume.pack_file(volume.chunks_of("/base").at(0));
  seal_in_a_lost_commit();
  remove(TestVolume::parity_file(pack_of_base));
  rename(pack_of_base, volume.top() / "away");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  collect();
  create_directory(pack_of_base.parent_path());
  rename(volume.top() / "away", pack_of_base);
  volume.fsck(Mandate::kFull);
  expect_all_there();
}

TEST_F(OpenPackRepair, ARecordInItOutlastsASectorThatCannotBeReadForATime) {
  const Path pack = seal_in_a_lost_commit();
  remove(TestVolume::parity_file(pack));
  volume.disk().make_unreadable(pack, 100000);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  collect();
  volume.disk().make_unreadable(pack, 0, 0);
  volume.fsck(Mandate::kFull);
  expect_all_there();
}

class OpenPackRepairAfter : public OpenPackRepair,
                            public testing::WithParamInterface<const char*> {};

INSTANTIATE_TEST_SUITE_P(LostRows, OpenPackRepairAfter,
                         testing::Values("DELETE FROM chunks", "DELETE FROM packs",
                                         "DELETE FROM chunks; DELETE FROM packs"));

TEST_P(OpenPackRepairAfter, OneThatWasAwayDuringARepairOutlastsTheMountsBeforeTheNext) {
  const Path pack = volume.pack_file(volume.chunks_of("/full").at(0));
  volume.kill();
  volume.run_sql(GetParam());
  const Bytes bytes = load(pack);
  remove(pack);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  const TempDirectory repaired;
  copy_tree(volume.layout().root, repaired.path() / "store");
  for (const bool mounts_without_it : {false, true}) {
    copy_tree(repaired.path() / "store", volume.layout().root);
    if (mounts_without_it) {
      collect();
    }
    save(pack, bytes);
    collect();
    volume.fsck(Mandate::kFull);
    volume.open();
    EXPECT_EQ(volume.read("/full"), full);
    EXPECT_EQ(volume.read("/delta"), delta);
    volume.close();
  }
}

TEST_F(OpenPackRepair, SuchASectorStopsNoRepairWhileThePackIsOpen) {
  const Path pack = volume.pack_file(volume.chunks_of("/full").at(0));
  volume.kill();
  volume.disk().make_unreadable(pack, file_size(pack) - 1);
  EXPECT_THAT(volume.fsck(Mandate::kFull).damaged_paths(), testing::ElementsAre("/full"));
  volume.disk().make_unreadable(pack, 0, 0);
  volume.fsck(Mandate::kFull);
  expect_all_there();
}

TEST_F(OpenPackRepair, NorAMount) {
  const Path pack = volume.pack_file(volume.chunks_of("/full").at(0));
  volume.kill();
  remove(TestVolume::parity_file(pack));
  volume.disk().make_unreadable(pack, 100000);
  volume.open();
  EXPECT_EQ(volume.read("/delta"), delta);
  EXPECT_EQ(error_of([&] { volume.read("/full"); }), EIO);
}

}  // namespace
}  // namespace dedupfs::test
