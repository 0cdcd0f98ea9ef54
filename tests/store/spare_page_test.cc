#include <fcntl.h>

#include "store/reclaim/healing.h"
#include "tests/store/rot.h"

// Damage to the catalog that a spare copy can undo.
namespace dedupfs::test {
namespace {

using store::Access;
using store::kSectorBytes;

// The catalog has changed since its newest spare copy, but not its extents.
class SparePage : public Repair {
 protected:
  SparePage() {
    volume.open();
    volume.checkpoint();
    volume.make("/later", S_IFDIR | 0755);
    volume.sync();
    volume.core().volume().commit_and_fold();
    volume.kill();
    remove(volume.layout().wal());
  }

  void zero_page_of(std::string_view table) {
    zero(volume.layout().catalog(), offset_in(table) / kSectorBytes * kSectorBytes, kSectorBytes);
  }

  void expect_nothing_lost() {
    expect_all_there();
    EXPECT_TRUE(volume.exists("/later"));
  }
};

TEST_F(SparePage, OneThatHasNotChangedIsTakenFromTheCopy) {
  zero_page_of("extents");
  zero_page_of("chunks");
  EXPECT_THAT(volume.fsck().text, HasSubstr("a spare copy gives them back"));
  for (const Access access : {Access::kReadOnly, Access::kReadWrite}) {
    volume.open(access);
    expect_nothing_lost();
    EXPECT_EQ(healed_so_far(volume.core().volume()).bytes, 2 * kSectorBytes);
    volume.close();
  }
  EXPECT_EQ(volume.fsck().outcome, Outcome::kClean);
}

TEST_F(SparePage, SoItIsByARepair) {
  for (const bool is_unreadable : {false, true}) {
    is_unreadable ? volume.disk().make_unreadable(volume.layout().catalog(), offset_in("extents"))
                  : zero_page_of("extents");
    EXPECT_THAT(repair(Mandate::kLossless).text, testing::Not(HasSubstr("restored")));
    expect_nothing_lost();
    volume.close();
  }
}

TEST_F(SparePage, SoIsALostTail) {
  const store::Path catalog = volume.layout().catalog();
  const uint64_t size_bytes = file_size(catalog);
  for (const uint64_t lost_bytes : {uint64_t{100}, kSectorBytes, kSectorBytes + 1}) {
    resize_file(catalog, size_bytes - lost_bytes);
    volume.open(Access::kReadOnly);
    expect_nothing_lost();
    volume.close();
    EXPECT_THAT(repair(Mandate::kLossless).text, testing::Not(HasSubstr("restored")));
    expect_nothing_lost();
    volume.close();
    EXPECT_EQ(volume.fsck().outcome, Outcome::kClean);
    EXPECT_EQ(file_size(catalog), size_bytes);
  }
}

// The file is cut to that many bytes, or is missing, and the last change is only in the WAL.
class LostCatalog : public Repair, public testing::WithParamInterface<std::optional<uint64_t>> {
 protected:
  LostCatalog() {
    volume.open();
    volume.checkpoint();
    volume.make("/later", S_IFDIR | 0755);
    volume.sync();
    first_commit_bytes =
        committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
    volume.make("/last", S_IFDIR | 0755);
    volume.sync();
    volume.kill();
    if (GetParam()) {
      zero(volume.layout().catalog(), 0, kSectorBytes);
      resize_file(volume.layout().catalog(), *GetParam());
    } else {
      remove(volume.layout().catalog());
    }
  }

  uint64_t first_commit_bytes = 0;
};

TEST_P(LostCatalog, IsTakenFromTheCopyAndKeepsItsWal) {
  EXPECT_THAT(repair().text, testing::Not(HasSubstr("restored")));
  expect_all_there();
  EXPECT_TRUE(volume.exists("/last"));
}

TEST_P(LostCatalog, KeepsTheCommitsBeforeABadSectorOfItsWal) {
  volume.disk().make_unreadable(volume.layout().wal(), first_commit_bytes + 2 * kSectorBytes);
  EXPECT_THAT(repair().text, HasSubstr("as much of its WAL"));
  EXPECT_TRUE(volume.exists("/later"));
}

TEST_P(LostCatalog, WithoutItsSumGoesBackToTheCopy) {
  remove(volume.layout().page_sum());
  EXPECT_THAT(repair().text, HasSubstr("restored the catalog"));
  expect_all_there();
}

INSTANTIATE_TEST_SUITE_P(SparePage, LostCatalog,
                         testing::Values(std::nullopt, 0, 100, 3 * kSectorBytes));

TEST_F(SparePage, AWalThatIsOlderThanAHealedCatalogIsNotLaidOverIt) {
  volume.open();
  volume.make("/early", S_IFDIR | 0755);
  volume.sync();
  const Bytes old_wal = load(volume.layout().wal());
  volume.checkpoint();
  volume.make("/last", S_IFDIR | 0755);
  volume.close();
  save(volume.layout().wal(), old_wal);
  zero(volume.layout().catalog(), 0, kSectorBytes);
  EXPECT_THROW(volume.open(), Damage);
  EXPECT_THAT(repair().text, testing::Not(HasSubstr("restored")));
  EXPECT_TRUE(volume.exists("/last"));
}

TEST_F(SparePage, SoItIsEachTimeThatItRots) {
  const uint64_t offset = offset_in("extents") / kSectorBytes * kSectorBytes;
  volume.open();
  for (int times = 1; times <= 2; ++times) {
    store::File(volume.disk(), volume.layout().catalog(), O_WRONLY)
        .write(offset, Bytes(kSectorBytes));
    EXPECT_THAT(scrubbed(volume).text, HasSubstr("healed 4096 bytes of the catalog"));
  }
  volume.close();
  EXPECT_EQ(volume.fsck().outcome, Outcome::kClean);
}

TEST_F(SparePage, NothingIsFoldedOntoADeadSector) {
  zero_page_of("xattrs");
  volume.disk().make_unreadable(volume.layout().catalog(), offset_in("extents"));
  volume.open();
  expect_nothing_lost();
  heal_what_was_met(volume.core().volume(), unwatched);
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("of the catalog are damaged"));
  volume.write("/synced", expected["/synced"] = bytes_of("synced"));
  volume.sync();
  EXPECT_NE(error_of([&] { volume.core().volume().commit_and_fold(); }), 0);
  EXPECT_THAT(volume.logged(), HasSubstr("the disk refuses a page"));
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("of the catalog are damaged"));
  volume.kill();
  EXPECT_EQ(error_of([&] { volume.open(); }), EIO);
  EXPECT_THAT(repair(Mandate::kLossless).text, testing::Not(HasSubstr("restored")));
  expect_nothing_lost();
}

TEST_F(SparePage, ADeadSectorUnderTheWalIsFoundToo) {
  for (const bool is_first_page : {false, true}) {
    const uint64_t offset = is_first_page ? 50 : offset_in("entries");
    const std::string path = is_first_page ? "/second" : "/first";
    volume.open();
    volume.make(path, S_IFDIR | 0755);
    volume.write(path + "/file", expected[path + "/file"] = random_bytes(500'000, offset));
    volume.sync();
    volume.kill();
    remove(volume.layout().page_sum());
    volume.disk().make_unreadable(volume.layout().catalog(), offset);
    EXPECT_THAT(repair(Mandate::kLossless).text, HasSubstr("rebuilt the catalog"));
    expect_nothing_lost();
    volume.close();
  }
}

TEST_F(SparePage, SoItIsThoughAnotherHasRottedUnseenAndIsReplaced) {
  const uint64_t cached = offset_in("extents") / kSectorBytes * kSectorBytes;
  const uint64_t cold = offset_in("xattrs") / kSectorBytes * kSectorBytes;
  volume.open();
  volume.write("/new", expected["/new"] = bytes_of("new"));
  volume.sync();
  for (const uint64_t offset : {cached, cold}) {
    store::File(volume.disk(), volume.layout().catalog(), O_WRONLY)
        .write(offset, Bytes(kSectorBytes));
  }
  volume.core().volume().commit_and_fold();
  volume.kill();
  volume.fsck(Mandate::kLossless);
  volume.open();
  volume.expect_clean();
  expect_nothing_lost();
}

TEST_F(SparePage, ARepairThatFailsAtAnyRenameLosesNothing) {
  zero_page_of("extents");
  for (const char* target : {"ruined-1.db", "catalog.db"}) {
    volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
      return call == TestDisk::Call::kRename && path.ends_with(target) ? EIO : 0;
    });
    EXPECT_EQ(error_of([&] { volume.fsck(Mandate::kFull); }), EIO);
  }
  volume.disk().set_hook(nullptr);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  volume.open();
  expect_nothing_lost();
}

TEST_F(SparePage, ARepairWithNoRoomLeavesNoDraft) {
  zero_page_of("extents");
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path.ends_with("catalog.draft") ? ENOSPC : 0;
  });
  EXPECT_EQ(error_of([&] { volume.fsck(Mandate::kFull); }), ENOSPC);
  volume.disk().set_hook(nullptr);
  EXPECT_FALSE(exists(volume.layout().root / "catalog.draft"));
}

TEST_F(SparePage, AFoldNeedsNoFrameThatALaterOneReplaces) {
  volume.open();
  for (const char* path : {"/one", "/two"}) {
    volume.make(path, S_IFDIR | 0755);
    volume.sync();
  }
  volume.disk().make_unreadable(volume.layout().wal(), store::kWalHeaderBytes);
  volume.core().volume().commit_and_fold();
  volume.reopen();
  EXPECT_TRUE(volume.exists("/two"));
}

TEST_F(SparePage, OnAFullDiskItWaitsToBeWritten) {
  zero_page_of("extents");
  volume.open();
  expect_nothing_lost();
  const std::string catalog = volume.layout().catalog();
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path == catalog ? ENOSPC : 0;
  });
  heal_what_was_met(volume.core().volume(), unwatched);
  volume.disk().set_hook(nullptr);
  volume.expect_clean();
}

TEST_F(SparePage, OneThatHasChangedIsNot) {
  zero_page_of("entries");
  volume.open(Access::kReadOnly);
  EXPECT_EQ(error_of([&] { volume.exists("/later"); }), EIO);
}

TEST_F(SparePage, NorIsAnyIfTheSumIsOutOfDate) {
  const Bytes sum = load(volume.layout().page_sum());
  volume.open();
  volume.write("/noise", bytes_of("changed"));
  volume.sync();
  volume.core().volume().commit_and_fold();
  volume.kill();
  remove(volume.layout().wal());
  save(volume.layout().page_sum(), sum);
  zero_page_of("extents");
  volume.open(Access::kReadOnly);
  EXPECT_EQ(error_of([&] { volume.read("/noise"); }), EIO);
}

}  // namespace
}  // namespace dedupfs::test
