#include <fcntl.h>

#include "fs/tree/xattrs.h"
#include "tests/store/repair_fixture.h"

// A catalog and a WAL that do not go together.
namespace dedupfs::test {
namespace {

TEST_F(Repair, ACatalogAndAWalOfDifferentTimesAreNotMixed) {
  for (const Path& put_back : {volume.layout().catalog(), volume.layout().wal()}) {
    if (!volume.is_open()) {
      volume.open();
    }
    const std::string name = '/' + put_back.filename().native();
    volume.write(name, bytes_of("first"));
    volume.sync();
    const Bytes older = load(put_back);
    volume.write(name, bytes_of("second"));
    volume.checkpoint();
    expected = volume.contents();
    volume.make(name + " later", S_IFDIR | 0755);
    volume.sync();
    volume.kill();
    save(put_back, older);
    EXPECT_THAT([&] { volume.open(); }, testing::ThrowsMessage<Damage>(HasSubstr("is older")));
    repair();
    EXPECT_EQ(volume.contents(), expected);
  }
}

TEST_F(Repair, AnUnreadableWalCostsOnlyWhatWasInIt) {
  volume.open();
  volume.write("/folded", random_bytes(9000, 5));
  volume.sync();
  volume.core().volume().commit_and_fold();
  expected = volume.contents();
  volume.make("/unfolded", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  volume.disk().make_unreadable(volume.layout().wal(), 0);
  EXPECT_EQ(volume.fsck(Mandate::kLossless).outcome, Outcome::kDamaged);
  EXPECT_THAT(repair().text, HasSubstr("without its WAL"));
  expect_all_there();
}

TEST_F(Repair, OrOnlyWhatComesAfterItsBadSector) {
  volume.open();
  volume.write("/before", random_bytes(9000, 5));
  volume.sync();
  expected = volume.contents();
  const uint64_t end = committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
  volume.make("/after", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  volume.disk().make_unreadable(volume.layout().wal(), end + 5000);
  EXPECT_EQ(volume.fsck(Mandate::kLossless).outcome, Outcome::kDamaged);
  EXPECT_THAT(repair().text, HasSubstr("as much of its WAL as can be read"));
  expect_all_there();
  EXPECT_FALSE(volume.exists("/after"));
}

TEST(RepairOfANewVolume, NeedsNeitherASumNorASpareCopyForThat) {
  TestVolume volume;
  for (const char* path : {"/kept", "/lost"}) {
    volume.make(path, S_IFDIR | 0755);
    volume.sync();
  }
  volume.kill();
  const Path wal = volume.layout().wal();
  resize_file(wal, committed_bytes(store::File(volume.disk(), wal, O_RDONLY)));
  volume.disk().make_unreadable(wal, file_size(wal) - 1);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  volume.open();
  EXPECT_TRUE(volume.exists("/kept"));
}

TEST_F(Repair, WhatIsLeftOfAWalIsNotLaidOverAnOlderCatalog) {
  const auto label = [&](std::string_view value) {
    set_xattr(volume.core(), {}, volume.at("/noise"), "user.label", bytes_of(value), 0);
    volume.checkpoint();
  };
  volume.open();
  label("old");
  const Bytes older = load(volume.layout().catalog());
  label("new");
  volume.make("/later", S_IFDIR | 0755);
  volume.sync();
  const uint64_t end = committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
  volume.make("/last", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  save(volume.layout().catalog(), older);
  volume.disk().make_unreadable(volume.layout().wal(), end + 5000);
  repair();
  EXPECT_EQ(get_xattr(volume.core(), volume.at("/noise"), "user.label"), bytes_of("new"));
}

TEST_F(Repair, NorOverOneThatHasAllOfIt) {
  volume.open();
  for (const char* path : {"/late", "/last"}) {
    volume.make(path, S_IFDIR | 0755);
    volume.sync();
  }
  std::atomic<bool> is_folded = false;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    is_folded = is_folded || (call == TestDisk::Call::kSync && path == volume.layout().catalog());
    return is_folded && path == volume.layout().wal() ? TestDisk::kNeverMade : 0;
  });
  volume.make("/folded", S_IFDIR | 0755);
  EXPECT_THROW(volume.core().volume().commit_and_fold(), Error);
  volume.kill();
  volume.disk().set_hook(nullptr);
  const uint64_t end = committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
  resize_file(volume.layout().wal(), end);
  volume.disk().make_unreadable(volume.layout().wal(), end - 1);
  repair();
  EXPECT_TRUE(volume.exists("/folded"));
}

TEST_F(Repair, AFoldGoesOnThoughTheWalsHeaderCannotBeRead) {
  volume.open();
  volume.make("/folded", S_IFDIR | 0755);
  volume.sync();
  volume.disk().make_unreadable(volume.layout().wal(), 0);
  volume.core().volume().commit_and_fold();
  volume.reopen();
  EXPECT_TRUE(volume.exists("/folded"));
}

TEST_F(Repair, WithoutItsWalACatalogThatWasHalfFoldedIsNotTakenForWhole) {
  const uint64_t offset = offset_in("extents") / store::kPageBytes * store::kPageBytes;
  const auto file = [&] { return store::File(volume.disk(), volume.layout().catalog(), O_RDWR); };
  const Bytes unfolded = file().read(offset, store::kPageBytes);
  volume.open();
  volume.write("/late", random_bytes(1000, 5));
  volume.sync();
  volume.core().volume().commit_and_fold();
  volume.kill();
  file().write(offset, unfolded);
  volume.disk().make_unreadable(volume.layout().wal(), 0);
  EXPECT_THAT(repair().text, HasSubstr("restored the catalog from backup/"));
  EXPECT_FALSE(volume.exists("/late"));
}

TEST_F(Repair, NotEvenIfItsCountsAreRight) {
  volume.open();
  set_xattr(volume.core(), {}, volume.at("/noise"), "user.label", bytes_of("old"), 0);
  volume.checkpoint();
  const Bytes unfolded = load(volume.layout().catalog());
  set_xattr(volume.core(), {}, volume.at("/noise"), "user.label", bytes_of("new"), 0);
  volume.make("/later", S_IFDIR | 0755);
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kSync && path == volume.layout().catalog() ? TestDisk::kNeverMade
                                                                              : 0;
  });
  EXPECT_THROW(volume.core().volume().commit_and_fold(), Error);
  volume.kill();
  volume.disk().set_hook(nullptr);
  const uint64_t offset = offset_in("xattrs") / store::kPageBytes * store::kPageBytes;
  store::File(volume.disk(), volume.layout().catalog(), O_WRONLY)
      .write(offset, ByteView(unfolded).subspan(offset, store::kPageBytes));
  volume.disk().make_unreadable(volume.layout().wal(), 0);
  repair();
  EXPECT_EQ(get_xattr(volume.core(), volume.at("/noise"), "user.label"), bytes_of("old"));
  EXPECT_FALSE(volume.exists("/later"));
}

TEST_F(Repair, NorIsItMountedWithAWalThatHasLostItsLastSector) {
  volume.open();
  for (const char* path : {"/late", "/later"}) {
    volume.write(path, random_bytes(1000, 5));
    volume.sync();
  }
  const uint64_t log_bytes =
      committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
  resize_file(volume.layout().wal(), log_bytes);
  std::atomic<int> writes = 0;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path == volume.layout().catalog() && ++writes > 1
               ? TestDisk::kNeverMade
               : 0;
  });
  EXPECT_THROW(volume.core().volume().commit_and_fold(), Error);
  volume.kill();
  volume.disk().set_hook(nullptr);
  store::File(volume.disk(), volume.layout().wal(), O_WRONLY)
      .write((log_bytes - 1) / store::kSectorBytes * store::kSectorBytes,
             Bytes(store::kSectorBytes));
  EXPECT_THAT([&] { volume.open(); }, testing::ThrowsMessage<Damage>(HasSubstr("only a part")));
  repair();
  EXPECT_EQ(volume.contents("/.snapshots/then"), frozen);
}

// After a crash in a fold, the WAL is lost, or keeps at most this much of its first commit.
class LostMark : public Repair, public testing::WithParamInterface<std::optional<uint64_t>> {
 protected:
  void label(std::string_view value) {
    set_xattr(volume.core(), {}, volume.at("/noise"), "user.label", bytes_of(value), 0);
  }

  void crash_in_fold(bool has_copied_all, int error_of_sum = 0) {
    volume.open();
    label("old");
    volume.checkpoint();
    label("first");
    volume.sync();
    const uint64_t first_commit =
        committed_bytes(store::File(volume.disk(), volume.layout().wal(), O_RDONLY));
    label("second");
    volume.make("/second", S_IFDIR | 0755);
    std::atomic<bool> is_copied = false;
    volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
      is_copied = is_copied || (call == TestDisk::Call::kSync && path == volume.layout().catalog());
      if (error_of_sum != 0 && path == volume.layout().page_sum() &&
          call == TestDisk::Call::kWrite) {
        return error_of_sum;
      }
      return is_copied && (!has_copied_all || path == volume.layout().wal()) ? TestDisk::kNeverMade
                                                                             : 0;
    });
    EXPECT_THROW(volume.core().volume().commit_and_fold(), Error);
    volume.kill();
    volume.disk().set_hook(nullptr);
    if (GetParam()) {
      resize_file(volume.layout().wal(), std::min(*GetParam(), first_commit));
    } else {
      remove(volume.layout().wal());
    }
  }

  void expect_state(std::string_view value) {
    EXPECT_EQ(get_xattr(volume.core(), volume.at("/noise"), "user.label"), bytes_of(value));
    EXPECT_EQ(volume.exists("/second"), value == "second");
  }
};

TEST_P(LostMark, AFoldThatWasCutShortIsStillNoticed) {
  crash_in_fold(false);
  for (const store::Access access : {store::Access::kReadOnly, store::Access::kReadWrite}) {
    EXPECT_THROW(volume.open(access), Damage);
  }
  EXPECT_THAT(repair().text, HasSubstr("restored the catalog from backup/"));
  expect_state("old");
}

TEST_P(LostMark, AFinishedFoldIsKept) {
  crash_in_fold(true);
  if (error_of([&] { volume.open(store::Access::kReadOnly); }) == 0) {
    expect_state("second");
    volume.close();
  }
  volume.fsck(Mandate::kFull);
  volume.open();
  expect_state("second");
}

TEST_P(LostMark, BothHoldWhereTheSumCannotBeWritten) {
  crash_in_fold(false, ENOSPC);
  EXPECT_THROW(volume.open(), Damage);
  repair();
  expect_state("old");
  volume.close();

  volume.open();
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return path == volume.layout().page_sum() && call == TestDisk::Call::kWrite ? EIO : 0;
  });
  label("first");
  volume.close();
  volume.disk().set_hook(nullptr);
  const auto signs = [&] {
    return std::ranges::count_if(store::list_directory(volume.layout().backups()), [](auto& file) {
      return file.filename().native().starts_with("fold-");
    });
  };
  EXPECT_EQ(signs(), 1);
  volume.open();
  expect_state("first");
  label("later");
  volume.close();
  EXPECT_EQ(signs(), 0);
}

INSTANTIATE_TEST_SUITE_P(Repair, LostMark, testing::Values(std::nullopt, 0, 5000, kGiB));

TEST(FoldMark, TakesTheRestOfTheLogsLastSectorIfThereIsNoRoomForAnother) {
  struct FullDisk : store::Disk {
    ssize_t pwrite(int fd, ByteView bytes, uint64_t offset) override {
      errno = ENOSPC;
      return offset + bytes.size() > 2 * store::kSectorBytes ? -1 : Disk::pwrite(fd, bytes, offset);
    }
  } disk;
  const TestVolume volume;
  store::File wal(disk, volume.top() / "wal", O_RDWR | O_CREAT);
  wal.write(0, random_bytes(store::kWalHeaderBytes + store::kFrameBytes, 1));
  mark_fold(wal, {wal.read(0, store::kWalHeaderBytes), wal.size_bytes()});
  EXPECT_EQ(is_marked(wal), true);
}

TEST_F(Repair, ACatalogFromBeforeItWasRewrittenIsNotMixedWithALaterWal) {
  volume.open();
  volume.gc();
  const Bytes older = load(volume.layout().catalog());
  volume.gc();
  volume.make("/later", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  save(volume.layout().catalog(), older);
  EXPECT_THAT([&] { volume.open(); }, testing::ThrowsMessage<Damage>(HasSubstr("is older")));
  repair();
  expect_all_there();
}

}  // namespace
}  // namespace dedupfs::test
