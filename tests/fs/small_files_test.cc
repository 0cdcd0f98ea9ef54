// What is put off or done ahead for small files must not show in what a reader gets.

#include <gtest/gtest.h>

#include "fs/tree/attributes.h"
#include "fs/tree/xattrs.h"
#include "fs/versions/snapshots.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

std::string numbered_path(size_t index) { return '/' + std::to_string(index); }

void set_owner(TestVolume& volume, std::string_view path, uint32_t uid) {
  set_attributes(volume.core(), volume.at(path), {.uid = uid});
}

TEST(SmallFiles, ChangedAttributesOutlastTheCacheAndACrash) {
  constexpr uint32_t kFiles = 1500;
  TestVolume volume;
  for (uint32_t index = 0; index < kFiles; ++index) {
    volume.make(numbered_path(index), S_IFREG);
  }
  volume.sync();
  const auto expect_owners = [&] {
    for (uint32_t index = 0; index < kFiles; ++index) {
      ASSERT_EQ(volume.inode(numbered_path(index)).uid, index + 1);
    }
  };
  for (uint32_t index = 0; index < kFiles; ++index) {
    set_owner(volume, numbered_path(index), index + 1);
  }
  expect_owners();
  volume.sync();
  volume.crash();
  volume.open();
  expect_owners();
}

TEST(SmallFiles, OneChangedAttributeIsWorthACommit) {
  TestVolume volume;
  volume.make("/file", S_IFREG);
  volume.sync();
  set_owner(volume, "/file", 7);
  volume.sync();
  volume.crash();
  volume.open();
  EXPECT_EQ(volume.inode("/file").uid, 7);
}

TEST(SmallFiles, ALostBatchTakesChangedAttributesWithIt) {
  TestVolume volume;
  volume.make("/file", S_IFREG);
  volume.sync();
  const InodeId id = volume.at("/file").inode;
  error_of([&] {
    const store::Transaction transaction = volume.core().write(volume.core().owe());
    fs::Inode inode = transaction->inodes.get(id);
    inode.uid = 7;
    transaction->inodes.update(inode);
    throw Error(EIO);
  });
  EXPECT_FALSE(volume.core().is_writable());
  EXPECT_EQ(volume.inode("/file").uid, 0);
}

TEST(SmallFiles, ASnapshotSeesAttributesThatNoCommitHasSaved) {
  TestVolume volume;
  volume.make("/file", S_IFREG);
  const InodeId id = volume.at("/file").inode;
  set_owner(volume, "/file", 1);
  const fs::PassingSnapshot snapshot(volume.core());
  const auto owner_then = [&] {
    return get_attributes(volume.core(), {id, snapshot.generation()}).inode.uid;
  };
  EXPECT_EQ(owner_then(), 1);
  for (const uint32_t uid : {2, 3}) {
    set_owner(volume, "/file", uid);
    EXPECT_EQ(owner_then(), 1);
    EXPECT_EQ(volume.inode("/file").uid, uid);
  }
}

TEST(SmallFiles, AnXattrIsFoundAfterItWasMissed) {
  TestVolume volume;
  volume.make("/file", S_IFREG);
  const fs::Node file = volume.at("/file");
  EXPECT_EQ(get_xattr(volume.core(), file, "user.a"), std::nullopt);
  set_xattr(volume.core(), {}, file, "user.a", bytes_of("value"), 0);
  EXPECT_EQ(get_xattr(volume.core(), file, "user.a"), bytes_of("value"));
  create_snapshot(volume.core(), "s");
  remove_xattr(volume.core(), file, "user.a");
  volume.reopen();
  EXPECT_EQ(get_xattr(volume.core(), file, "user.a"), std::nullopt);
  EXPECT_EQ(get_xattr(volume.core(), volume.at("/.snapshots/s/file"), "user.a"), bytes_of("value"));
}

TEST(SmallFiles, CanBeUsedInAnyWayRightAfterTheClose) {
  TestVolume volume;
  Contents expected;
  for (size_t index = 0; index < 200; ++index) {
    const std::string path = numbered_path(index);
    Bytes bytes = random_bytes(1000, index);
    volume.write(path, bytes);
    if (index % 4 == 0) {
      volume.remove(path);
      continue;
    }
    if (index % 4 == 1) {
      volume.write(path, bytes_of("more"), bytes.size());
      append(bytes, bytes_of("more"));
    } else if (index % 4 == 2) {
      bytes.resize(10);
      set_attributes(volume.core(), volume.at(path), {.size_bytes = bytes.size()});
    }
    EXPECT_EQ(volume.read(path), bytes);
    expected[path] = bytes;
  }
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), expected);
}

TEST(SmallFiles, OnceClosedAreInTheCommitOfALaterRenameRemovalOrSync) {
  const std::vector<std::function<void(TestVolume&)>> steps = {
      [](TestVolume& volume) { volume.rename("/draft", "/final"); },
      [](TestVolume& volume) { volume.remove("/original"); },
      [](TestVolume& volume) { volume.core().committer().sync_file(volume.at("/draft").inode); },
  };
  for (const auto& step : steps) {
    TestVolume volume;
    volume.make("/draft", S_IFDIR);
    volume.make("/original", S_IFREG);
    volume.write("/draft/file", bytes_of("whole"));
    const fs::Node file = volume.at("/draft/file");
    step(volume);
    volume.core().volume().commit();
    volume.crash();
    volume.open();
    EXPECT_EQ(volume.read(file, 0, 100), bytes_of("whole"));
  }
}

TEST(SmallFiles, AreDecodedAheadOnlyWhileTheyAreReadInOrder) {
  constexpr size_t kFiles = 100;
  TestVolume volume;
  for (size_t index = 0; index <= kFiles; ++index) {
    volume.write(numbered_path(index), random_bytes(1000, index));
  }
  const fs::Node last = volume.at(numbered_path(kFiles));
  for (const bool in_order : {false, true}) {
    volume.reopen();
    for (size_t step = 0; step < kFiles; ++step) {
      const size_t index = in_order ? step : step * 37 % kFiles;
      EXPECT_EQ(volume.read(numbered_path(index)), random_bytes(1000, index));
    }
    EXPECT_EQ(volume.core().file_read_ahead.has_covered(last), in_order);
  }
}

}  // namespace
}  // namespace dedupfs::test
