#include <gmock/gmock.h>

#include "store/reclaim/sweep.h"
#include "tests/support/test_volume.h"

// A damaged or missing WAL takes a volume back by a commit, which leaves a pack behind.
namespace dedupfs::test {
namespace {

class ReusedIds : public testing::Test {
 protected:
  // Returns whether the new file's chunk has the lost one's id.
  bool go_back_and_write(uint64_t seed, const std::function<void(const Path& wal)>& mishap) {
    volume.emplace();
    volume->write("/lost", random_bytes(1000, seed));
    volume->sync();
    for (uint64_t more = 1; more <= more_lost_files; ++more) {
      volume->write("/lost" + std::to_string(more), random_bytes(1000, 100 + more));
    }
    volume->sync();
    volume->seal_without_folding();
    const ChunkId id = volume->chunks_of("/lost").at(0).id;
    volume->kill();
    mishap(volume->layout().wal());
    volume->open();
    EXPECT_FALSE(volume->exists("/lost"));
    volume->write("/file", content);
    const bool is_reused = volume->chunks_of("/file").at(0).id == id;
    volume->close();
    return is_reused;
  }

  static void lose(const Path& wal) { remove(wal); }

  // The order in which the two packs are listed is a matter of chance.
  static constexpr uint64_t kTries = 8;

  const Bytes content = random_bytes(1000, kTries);
  uint64_t more_lost_files = 0;
  std::optional<TestVolume> volume;
};

TEST_F(ReusedIds, APackThatHasMovedIsUsuallyKnownWithoutTheWal) {
  volume.emplace();
  volume->write("/file", content);
  volume->sync();
  volume->core().volume().seal_and_commit();
  volume->kill();
  lose(volume->layout().wal());
  volume->expect_clean();
  EXPECT_EQ(volume->read("/file"), content);
}

TEST_F(ReusedIds, ThereAreNoneAfterDamageToTheWalAndARepairKeepsWhatWasLost) {
  ASSERT_FALSE(go_back_and_write(0, [](const Path& wal) { flip_bit(wal, 100); }));
  volume->run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume->open();
  EXPECT_EQ(volume->read("/file"), content);
  EXPECT_EQ(volume->read("/lost+found/unplaced-chunks"), random_bytes(1000, 0));
}

TEST_F(ReusedIds, NorIfTheMountAfterThatIsKilledAtAnyStep) {
  bool has_mounted = false;
  for (int steps = 0; !has_mounted; ++steps) {
    EXPECT_FALSE(go_back_and_write(0, [&](const Path& wal) {
      flip_bit(wal, 100);
      std::atomic<int> left = steps;
      volume->disk().set_hook([&](auto, auto) { return left-- <= 0 ? TestDisk::kNeverMade : 0; });
      has_mounted = error_of([&] { volume->open(); }) == 0;
      volume->kill();
      volume->disk().set_hook(nullptr);
    })) << steps;
  }
}

TEST_F(ReusedIds, ALostCommitsRecordDoesNotStandInForOneThatIsDamaged) {
  more_lost_files = 5;
  for (const bool has_open_pack : {false, true}) {
    ASSERT_TRUE(go_back_and_write(0, lose));
    volume->open();
    volume->damage(volume->chunks_of("/file").at(0));
    volume->write("/other", bytes_of("other"));
    volume->sync();
    has_open_pack ? volume->kill() : volume->close();
    volume->run_sql("DELETE FROM chunks");
    for (int repairs = 0; repairs < 2; ++repairs) {
      EXPECT_THAT(volume->fsck(store::Mandate::kFull).damaged_paths(),
                  testing::ElementsAre("/file"));
    }
    volume->open();
    EXPECT_EQ(error_of([&] { volume->read("/file"); }), EIO);
    EXPECT_EQ(volume->read("/other"), bytes_of("other"));
  }
}

TEST_F(ReusedIds, NorIfNoOtherIdWasUsedAgain) {
  ASSERT_TRUE(go_back_and_write(0, lose));
  volume->open();
  volume->damage(volume->chunks_of("/file").at(0));
  volume->close();
  volume->run_sql("DELETE FROM chunks");
  for (int repairs = 0; repairs < 3; ++repairs) {
    EXPECT_THAT(volume->fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
    volume->open();
    volume->gc();
    volume->close();
  }
}

TEST_F(ReusedIds, NorIfItIsTheBaseOfALostDelta) {
  volume.emplace();
  const Bytes base = random_bytes(2000, 1);
  for (const Bytes& bytes : {base, edited(base, 1500, 2)}) {
    volume->write(bytes == base ? "/base" : "/delta", bytes);
    volume->sync();
  }
  ASSERT_TRUE(volume->chunks_of("/delta").at(0).is_delta());
  volume->seal_without_folding();
  volume->kill();
  lose(volume->layout().wal());
  volume->open();
  volume->write("/file", content);
  volume->reopen();
  volume->damage(volume->chunks_of("/file").at(0));
  volume->close();
  volume->run_sql("DELETE FROM chunks");
  EXPECT_THAT(volume->fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
}

TEST_F(ReusedIds, ThereAreNoneOfAnUncommittedPackThatAMountKeeps) {
  volume.emplace();
  volume->close();
  volume->run_sql("INSERT INTO damaged_packs VALUES (-1000)");
  volume->open();
  const ChunkId uncommitted = volume->put(random_bytes(1000, 1)).chunk();
  volume->kill();
  volume->open();
  ASSERT_TRUE(exists(volume->layout().open_pack(PackId{1})));
  EXPECT_GT(volume->put(content).chunk(), uncommitted);
}

TEST_F(ReusedIds, ARepairLeavesNoneToMisleadTheNext) {
  more_lost_files = 5;
  ASSERT_TRUE(go_back_and_write(0, lose));
  EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume->open();
  const Contents contents = volume->contents();
  volume->close();
  volume->run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume->open();
  EXPECT_EQ(volume->contents(), contents);
}

TEST_F(ReusedIds, NorDoesOneThatIsKilledAtAnyStep) {
  more_lost_files = 2;
  bool has_ended = false;
  for (int steps = 0; !has_ended; ++steps) {
    ASSERT_TRUE(go_back_and_write(0, lose));
    volume->open();
    volume->write("/other", bytes_of("other"));
    volume->sync();
    volume->damage(volume->chunks_of("/file").at(0));
    volume->kill();
    std::atomic<int> left = steps;
    volume->disk().set_hook([&](auto, auto) { return left-- <= 0 ? TestDisk::kNeverMade : 0; });
    error_of([&] { volume->fsck(store::Mandate::kFull); });
    has_ended = left > 0;
    volume->disk().set_hook(nullptr);

    volume->run_sql("DELETE FROM chunks");
    volume->fsck(store::Mandate::kFull);
    volume->open();
    ASSERT_EQ(error_of([&] { volume->read("/file"); }), EIO) << steps;
    ASSERT_EQ(volume->read("/other"), bytes_of("other")) << steps;
  }
}

TEST_F(ReusedIds, WhatWasDeletedFromAnOpenPackIsNotTakenForALostCommits) {
  volume.emplace();
  volume->write("/kept", content);
  volume->write("/deleted", random_bytes(100, 1));
  volume->sync();
  volume->remove("/deleted");
  volume->core().lifetimes().remove_orphans();
  store::Progress unwatched;
  sweep_chunks(volume->core().volume(), unwatched);
  volume->sync();
  volume->kill();
  volume->run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume->open();
  EXPECT_EQ(volume->contents(), (Contents{{"/kept", content}}));
}

TEST_F(ReusedIds, ARepairTakesTheRecordInThePackThatIsInUse) {
  for (uint64_t seed = 0; seed < kTries; ++seed) {
    ASSERT_TRUE(go_back_and_write(seed, lose));
    volume->run_sql("DELETE FROM chunks");
    EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
    volume->open();
    EXPECT_EQ(volume->read("/file"), content);
  }
}

TEST_F(ReusedIds, ARepairThatCannotTellKeepsBothAndGivesTheFileNeither) {
  ASSERT_TRUE(go_back_and_write(0, lose));
  volume->run_sql("DELETE FROM chunks; DELETE FROM packs");
  EXPECT_THAT(volume->fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
  volume->open();
  EXPECT_EQ(error_of([&] { volume->read("/file"); }), EIO);
  EXPECT_THAT(std::string(as_text(volume->read("/lost+found/unplaced-chunks"))),
              testing::HasSubstr(std::string(as_text(content))));
}

}  // namespace
}  // namespace dedupfs::test
