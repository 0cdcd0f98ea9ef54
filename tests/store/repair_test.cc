#include <fcntl.h>
#include <sys/wait.h>

#include <csignal>

#include "fs/upkeep/scrub.h"
#include "store/volume/spare_copies.h"
#include "tests/store/repair_fixture.h"

namespace dedupfs::test {
namespace {

TEST_F(Repair, RecountsEverything) {
  volume.run_sql(R"(UPDATE chunks SET refs = 0, dependents = 5;
                    UPDATE inodes SET links = 9, mapped_bytes = 1 WHERE died = 0;
                    UPDATE packs SET live_bytes = 0;
                    UPDATE counters SET value = 1 WHERE name IN ('files', 'next_inode'))");
  repair(Mandate::kLossless);
  EXPECT_EQ(volume.totals(), totals);
  volume.gc();
  expect_all_there();
}

class RepairAfterSql : public Repair, public testing::WithParamInterface<const char*> {};

TEST_P(RepairAfterSql, RebuildsTheChunkIndexFromThePacks) {
  ASSERT_GT(totals.delta_chunks, 0);
  remove_all(volume.layout().backups());
  volume.run_sql(GetParam());
  repair();
  EXPECT_EQ(volume.totals().stored_bytes, totals.stored_bytes);
  volume.gc();
  expect_all_there();
}

INSTANTIATE_TEST_SUITE_P(
    ChunkIndex, RepairAfterSql,
    testing::Values("DELETE FROM chunks", "DELETE FROM chunks WHERE base = 0",
                    "DELETE FROM chunks; DELETE FROM packs", "DROP TABLE chunks",
                    "INSERT INTO key_marks VALUES (0, 99); INSERT INTO keys VALUES (1, 1)",
                    "UPDATE chunks SET record_offset = 1"));

TEST_F(Repair, PutsWhatHasNoNameInLostAndFound) {
  volume.run_sql("DELETE FROM entries WHERE died = 0 AND inode = " + id["/a/b"]);
  repair();
  EXPECT_EQ(volume.read("/lost+found/#" + id["/a/b"] + "/text"), expected["/a/b/text"]);
}

TEST_F(Repair, BreaksACycleThoughLostAndFoundIsAFile) {
  volume.open();
  volume.write("/lost+found", bytes_of("mine"));
  volume.close();
  volume.run_sql("UPDATE entries SET directory = " + id["/a/b"] + " WHERE inode = " + id["/a"]);
  repair();
  EXPECT_EQ(volume.read("/lost+found"), bytes_of("mine"));
  std::vector<Bytes> rescued;
  for (const auto& [path, bytes] : volume.contents("/lost+found.2")) {
    rescued.push_back(bytes);
  }
  EXPECT_THAT(rescued, testing::UnorderedElementsAre(expected["/a/b/text"], expected["/a/similar"],
                                                     expected["/noise"]));
}

TEST_F(Repair, BringsBackALostInodeFromItsExtentsOrEntries) {
  volume.run_sql("DELETE FROM inodes WHERE id IN (" + id["/a/similar"] + ", " + id["/a/b"] + ")");
  repair();
  EXPECT_EQ(volume.contents(), expected);
}

TEST_F(Repair, NeverTurnsLostBytesIntoZeros) {
  volume.open();
  const store::Chunk chunk = volume.chunks_of("/noise").front();
  volume.damage(chunk);
  volume.close();
  const Report report = volume.fsck(Mandate::kFull);
  EXPECT_EQ(report.outcome, Outcome::kDamaged);
  EXPECT_TRUE(report.damaged.contains("/noise") && report.damaged.contains("/a/link"));
  volume.open();
  EXPECT_THROW(volume.read("/noise"), Damage);
  EXPECT_EQ(volume.read("/a/similar"), expected["/a/similar"]);
}

TEST_F(Repair, FindsTheChunksOfAPackThatWasAwayDuringAnEarlierOne) {
  volume.open();
  const Path pack = volume.pack_file(volume.chunks_of("/a/b/text").front());
  volume.close();
  volume.run_sql("DELETE FROM chunks");
  rename(pack, volume.top() / "away");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  rename(volume.top() / "away", pack);
  repair();
  expect_all_there();
}

TEST_F(Repair, APackThatItCouldNotReadIsNotReclaimed) {
  for (const bool is_away : {false, true}) {
    volume.open();
    const store::Chunk chunk = volume.chunks_of("/a/b/text").at(0);
    const Path pack = volume.pack_file(chunk);
    volume.close();
    volume.run_sql("DELETE FROM chunks");
    remove(TestVolume::parity_file(pack));
    is_away ? rename(pack, volume.top() / "away")
            : volume.disk().make_unreadable(pack, chunk.place.offset);
    EXPECT_THAT(volume.fsck(Mandate::kFull).text, HasSubstr("kept until the next repair"));
    volume.open();
    volume.gc();
    volume.close();
    create_directory(pack.parent_path());
    is_away ? rename(volume.top() / "away", pack) : volume.disk().make_unreadable(pack, 0, 0);
    repair();
    expect_all_there();
    EXPECT_FALSE(volume.core().read()->packs.keeps_any_for_repair());
    volume.close();
  }
}

TEST_F(Repair, NorIsThatOfABaseWhichOnlyAnUnreadDeltaNeeds) {
  volume.open();
  const Bytes base = random_bytes(2000, 7);
  volume.write("/base", base);
  volume.reopen();
  volume.write("/delta", edited(base, 1500, 8));
  volume.reopen();
  const store::Chunk delta = volume.chunks_of("/delta").at(0);
  ASSERT_TRUE(delta.is_delta());
  const Path pack = volume.pack_file(delta);
  volume.close();
  volume.run_sql("DELETE FROM chunks");
  rename(pack, volume.top() / "away");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  volume.open();
  volume.remove("/base");
  volume.gc();
  volume.close();
  rename(volume.top() / "away", pack);
  repair();
  EXPECT_EQ(volume.read("/delta"), edited(base, 1500, 8));
}

TEST_F(Repair, FindsThoseOfAPackThatWasAwayWhenItsRowWasLostToo) {
  volume.open();
  const Path pack = volume.pack_file(volume.chunks_of("/a/b/text").at(0));
  volume.close();
  volume.run_sql("DELETE FROM chunks; DELETE FROM packs");
  rename(pack, volume.top() / "away");
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  rename(volume.top() / "away", pack);
  repair();
  EXPECT_EQ(volume.contents("/.snapshots/then"), frozen);
}

TEST_F(Repair, RestoresFormatJson) {
  flip_bit(volume.layout().format(), 30);
  repair();
  volume.close();
  remove(volume.layout().format());
  repair();
  expect_all_there();
}

class RepairOfAPage : public Repair, public testing::WithParamInterface<const char*> {};

TEST_P(RepairOfAPage, CostsNoChangeIfItDescribesNoFile) {
  remove_all(volume.layout().backups());
  flip_bit(volume.layout().catalog(), offset_in(GetParam()));
  repair(Mandate::kLossless);
  expect_all_there();
  volume.write("/noise", bytes_of("changed"));
  EXPECT_EQ(volume.contents("/.snapshots/then"), frozen);
}

INSTANTIATE_TEST_SUITE_P(Catalog, RepairOfAPage,
                         testing::Values("entries_by_name", "counters", "chunks", "packs", "keys"));

TEST_F(Repair, UntilThenAnIndexThatCannotBeLoadedRefusesWritesAndLosesNone) {
  remove(volume.layout().page_sum());
  flip_bit(volume.layout().catalog(), offset_in("sketches"));
  volume.open();
  volume.make("/kept", S_IFDIR | 0755);
  EXPECT_THROW(volume.write("/kept/new", bytes_of("new")), Damage);
  EXPECT_EQ(volume.read("/noise"), expected["/noise"]);
  volume.sync();
  volume.crash();
  repair(Mandate::kLossless);
  volume.write("/kept/new", bytes_of("new"));
  EXPECT_EQ(volume.read("/kept/new"), bytes_of("new"));
}

TEST_F(Repair, TakesAnUnreadableSectorForDamage) {
  volume.disk().make_unreadable(volume.layout().catalog(), offset_in("extents"));
  const Report report = volume.fsck(Mandate::kFull);
  EXPECT_EQ(report.outcome, Outcome::kRepaired) << report.text;
  volume.open();
  expect_all_there();
}

TEST_F(Repair, ScrubNamesAFileWhoseChunkIsLostWithoutTrace) {
  volume.open();
  const store::Chunk chunk = volume.chunks_of("/a/similar").front();
  volume.damage(chunk);
  volume.close();
  volume.run_sql("DELETE FROM chunks WHERE id = " + std::to_string(number(chunk.id)));
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  volume.open();
  Report report;
  scrub(volume.core(), report, unwatched);
  EXPECT_TRUE(report.damaged.contains("/a/similar"));
}

TEST_F(Repair, RestoresARuinedCatalogOnlyWhenAllowedAndKeepsTheRuin) {
  ruin_catalog();
  EXPECT_THROW(volume.open(), Damage);
  EXPECT_EQ(volume.fsck(Mandate::kLossless).outcome, Outcome::kDamaged);
  EXPECT_THAT(repair().text, testing::ContainsRegex("is [0-9]+ seconds? old"));
  expect_all_there();
  EXPECT_EQ(load(volume.layout().backups() / "ruined-1.db"), random_bytes(50000, 9));
}

TEST_F(Repair, KeepsChunksThatAreNewerThanTheCopy) {
  volume.open();
  volume.write("/late", random_bytes(30000, 5));
  volume.sync();
  volume.crash();
  lose_catalog();
  repair();
  volume.gc();
  expected["/lost+found/unplaced-chunks"] = random_bytes(30000, 5);
  expect_all_there();
}

TEST_F(Repair, KeepsNewerChunksThatLieBeyondARuinedHeader) {
  const Bytes late = random_bytes(30000, 5);
  volume.open();
  volume.write("/late", late);
  volume.sync();
  const store::Chunk first = volume.chunks_of("/late").front();
  const Path pack = volume.pack_file(first);
  volume.crash();
  flip_bit(pack, first.place.offset + 17);
  lose_catalog();
  repair();
  volume.gc();
  EXPECT_EQ(volume.read("/lost+found/unplaced-chunks"),
            Bytes(late.begin() + first.length, late.end()));
}

TEST_F(Repair, AnOlderCopyFindsItsChunksAfterTheyHaveMoved) {
  volume.open();
  volume.write("/filler", random_bytes(200000, 6));
  volume.write("/late", random_bytes(30000, 5));
  volume.sync();
  volume.remove("/filler");
  expected = volume.contents();
  volume.reopen();
  const Path before = volume.pack_file(volume.chunks_of("/late").front());
  volume.gc();
  ASSERT_FALSE(exists(before));
  volume.crash();

  flip_bit(store::list_copies(volume.layout().backups()).front().path, 500);
  ruin_catalog();
  EXPECT_THAT(repair().text, HasSubstr(".zst is damaged"));
  expect_all_there();
}

TEST_F(Repair, ARestoreNamesTheFilesThatItFindsDamagedThoughNotAskedToVerify) {
  volume.open();
  volume.damage(volume.chunks_of("/noise").front());
  volume.close();
  ruin_catalog();
  Report report;
  EXPECT_EQ(
      check_and_repair(volume.layout().root, {}, store::Depth::kStructure, Mandate::kFull, report),
      Outcome::kDamaged);
  EXPECT_TRUE(report.damaged.contains("/noise"));
}

TEST_F(Repair, AnUnsealedPackThatWasCutShortIsStillFoundAfterAMount) {
  volume.open();
  volume.write("/late", random_bytes(30000, 5));
  volume.sync();
  const Path pack = volume.pack_file(volume.chunks_of("/late").front());
  volume.crash();
  resize_file(pack, 20000);
  volume.open();
  volume.close();
  Report report;
  EXPECT_EQ(
      check_and_repair(volume.layout().root, {}, store::Depth::kStructure, Mandate::kNone, report),
      Outcome::kDamaged);
  EXPECT_THAT(report.damaged_paths(), testing::ElementsAre("/late"));
}

TEST_F(Repair, ChunksThatAnOldCopyFoundByAddressSurviveTheLossOfTheirRows) {
  const TempDirectory old;
  copy_tree(volume.layout().backups(), old.path() / "backup");
  volume.open();
  fs::delete_snapshot(volume.core(), "then");
  volume.remove("/noise");
  volume.remove("/a/link");
  volume.gc();
  volume.write("/again", frozen["/noise"]);
  volume.write("/changed", expected["/noise"]);
  volume.close();
  copy_tree(old.path() / "backup", volume.layout().backups());
  ruin_catalog();
  volume.fsck(Mandate::kFull);

  volume.run_sql("DELETE FROM chunks");
  volume.fsck(Mandate::kFull);
  volume.open();
  EXPECT_EQ(volume.read("/.snapshots/then/noise"), frozen["/noise"]);
}

TEST(RepairOfANestedPack, NeverTakesItsRecordsForTheVolumesOwn) {
  TestVolume other;
  for (int file = 0; file < 4; ++file) {
    other.write('/' + std::to_string(file), random_bytes(300, file));
  }
  other.reopen();
  const Bytes nested = load(other.pack_file(other.chunks_of("/0").front()));

  store::Format format = small_chunks();
  format.zstd_level = 0;
  for (const bool is_sealed : {false, true}) {
    for (const uint64_t offset : {0, 17, 30}) {
      SCOPED_TRACE(testing::Message() << is_sealed << ' ' << offset);
      TestVolume volume(format);
      volume.write("/nested", nested);
      volume.sync();
      volume.write("/own", random_bytes(1000, 9));
      volume.sync();
      if (is_sealed) {
        volume.reopen();
      }
      const store::Chunk chunk = volume.chunks_of("/nested").front();
      const Path pack = volume.pack_file(chunk);
      volume.crash();
      remove(TestVolume::parity_file(pack));
      flip_bit(pack, chunk.place.offset + offset);
      volume.run_sql("DELETE FROM chunks");

      const Report report = volume.fsck(Mandate::kFull);
      volume.open();
      EXPECT_THROW(volume.read("/nested"), Damage);
      if (is_sealed || offset != 17) {
        EXPECT_EQ(volume.read("/own"), random_bytes(1000, 9));
      } else {
        EXPECT_TRUE(report.damaged.contains("/own"));
        EXPECT_THROW(volume.read("/own"), Damage);
      }
    }
  }
}

TEST_F(Repair, WithNoGoodCopyNothingIsTouched) {
  remove_all(volume.layout().backups());
  ruin_catalog();
  const auto before = load_tree(volume.layout().root);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  EXPECT_TRUE(load_tree(volume.layout().root) == before);
}

class KilledRepair : public Repair {
 protected:
  void survive_kills();
};

TEST_F(KilledRepair, ASalvageCanBeKilledAtEveryStepAndThenFinished) {
  remove_all(volume.layout().backups());
  flip_bit(volume.layout().catalog(), offset_in("entries_by_name"));
  survive_kills();
}

TEST_F(KilledRepair, ARestoreCanBeKilledAtEveryStepAndThenFinished) {
  volume.open();
  volume.write("/late", random_bytes(30000, 5));
  volume.sync();
  volume.crash();
  ruin_catalog();
  expected["/lost+found/unplaced-chunks"] = random_bytes(30000, 5);
  survive_kills();
}

// Once at each step, and then fifty times in a row.
void KilledRepair::survive_kills() {
  const TempDirectory spare;
  copy_tree(volume.layout().root, spare.path() / "ruined");

  // Returns whether the repair got as far as that step.
  const auto kill_at = [&](int step) {
    const pid_t child = ::fork();
    if (child == 0) {
      volume.disk().set_hook([&step](auto, auto) { return step-- == 0 ? ::raise(SIGKILL) : 0; });
      volume.fsck(Mandate::kFull);
      ::_exit(0);
    }
    int status = 0;
    ::waitpid(child, &status, 0);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
  };
  const auto finish = [&] {
    const Report report = volume.fsck(Mandate::kFull);
    ASSERT_NE(report.outcome, Outcome::kDamaged) << report.text;
    volume.expect_clean();
    expect_all_there();
    volume.close();
    copy_tree(spare.path() / "ruined", volume.layout().root);
  };

  int steps = 0;
  for (; kill_at(steps); ++steps) {
    SCOPED_TRACE(steps);
    ASSERT_NO_FATAL_FAILURE(finish());
  }
  ASSERT_NO_FATAL_FAILURE(finish());
  for (int kill = 0; kill < 50; ++kill) {
    ASSERT_TRUE(kill_at(kill * steps / 400));
  }
  finish();
}

}  // namespace
}  // namespace dedupfs::test
