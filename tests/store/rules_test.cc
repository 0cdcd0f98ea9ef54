#include <gtest/gtest.h>

#include "tests/support/test_volume.h"

// The tools that hold the rules must themselves work.
namespace dedupfs::test {
namespace {

template <typename Catalog>
concept WritesWithoutRoom = requires(Catalog catalog) {
  catalog.write();
};
static_assert(!WritesWithoutRoom<store::Catalog&>);
static_assert(!std::is_default_constructible_v<store::Room> &&
              !std::is_copy_constructible_v<store::Room>);

template <typename Access>
concept Changes = requires(Access tables) {
  tables->packs.erase(PackId{});
};
static_assert(Changes<store::Transaction&> && !Changes<store::Reading&>);

TEST(RulesDeathTest, LocksOutOfOrderAbort) {
#ifndef DEDUPFS_CHECKS_LOCKS
  GTEST_SKIP() << "needs -Dtests=enabled";
#endif
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto lock_both = [](Precedence one, Precedence other) {
    Mutex first(one);
    Mutex second(other);
    const Lock outer(first);
    const Lock inner(second);
  };
  lock_both(Rank::kCommit, Rank::kCatalog);
  lock_both({Rank::kFile, 1}, {Rank::kFile, 2});
  EXPECT_DEATH(lock_both(Rank::kCatalog, Rank::kCommit), "is taken after");
  EXPECT_DEATH(lock_both({Rank::kFile, 2}, {Rank::kFile, 1}), "is taken after");
}

TEST(Rules, RoomIsOwedOnceFromAdmissionToCommit) {
  TestVolume volume;
  store::Catalog& catalog = volume.core().volume().catalog();
  const uint64_t at_rest = catalog.owed_bytes();
  {
    store::Room room = catalog.owe({.data_bytes = 5000, .rows = 1});
    const uint64_t admitted = catalog.owed_bytes();
    EXPECT_GT(admitted, at_rest + 5000);
    catalog.write(room)->fragments.mark(kRootInode, 0);
    EXPECT_EQ(catalog.owed_bytes(), admitted);
  }
  EXPECT_GT(catalog.owed_bytes(), at_rest);
  volume.core().volume().commit_and_fold();
  EXPECT_EQ(catalog.owed_bytes(), at_rest);
}

TEST(Rules, OnAFullDiskOneStepThatFreesWaitsForAnother) {
  TestVolume volume;
  store::Volume& opened = volume.core().volume();
  volume.disk().set_hook(
      [](TestDisk::Call call, auto) { return call == TestDisk::Call::kAllocate ? ENOSPC : 0; });
  const store::Debt most = {.data_bytes = file_size(volume.layout().reserve()) * 3 / 4};
  std::optional<store::Room> first = opened.room_to_free(most);
  const std::jthread ending([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    first.reset();
  });
  EXPECT_EQ(error_of([&] { opened.room_to_free(most); }), 0);
}

TEST(Rules, TheTestDiskForgetsWhatWasNotSynced) {
  const TempDirectory top;
  TestDisk disk;
  const auto write = [&](const char* name, const char* text) {
    store::File file(disk, top.path() / name, O_WRONLY | O_CREAT);
    file.write(0, as_bytes(text));
    return file;
  };
  for (const char* name : {"overwritten", "renamed", "removed"}) {
    write(name, "old").sync();
  }
  sync_directory(disk, top.path());
  const auto synced = load_tree(top.path());
  write("overwritten", "newer");
  write("nameless", "new").sync();
  rename_file(disk, top.path() / "renamed", top.path() / "other");
  remove_file(disk, top.path() / "removed");
  EXPECT_EQ(disk.moment(top.path()).after_power_cut(1).at("overwritten"), bytes_of("newer"));
  disk.cut_power(top.path(), 0);
  EXPECT_EQ(load_tree(top.path()), synced);
}

}  // namespace
}  // namespace dedupfs::test
