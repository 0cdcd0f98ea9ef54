#include <gmock/gmock.h>

#include <list>

#include "fs/data/ranges.h"
#include "fs/data/seek.h"
#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"
#include "fs/versions/snapshots.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using Call = TestDisk::Call;

TEST(Commit, NothingIsNamedBeforeItIsDurableNorRemovedBeforeThatIs) {
  TestVolume volume;
  std::mutex mutex;
  std::set<std::string> unsynced;
  int removed_packs = 0;
  const std::string wal = volume.layout().wal();
  volume.disk().set_hook([&](Call call, const std::string& path) {
    const std::lock_guard lock(mutex);
    const bool is_pack = path.starts_with(volume.layout().chunks().native());
    if (call == Call::kSync) {
      unsynced.erase(path);
    } else if (call == Call::kCreate && is_pack) {
      unsynced.insert(Path(path).parent_path());
    } else if (call == Call::kWrite && (is_pack || path == wal)) {
      unsynced.insert(path);
      EXPECT_TRUE(is_pack || unsynced.size() == 1) << "a commit came before a pack's sync";
    } else if (is_pack && (call == Call::kUnlink || call == Call::kRename)) {
      EXPECT_FALSE(unsynced.contains(wal)) << path;
      removed_packs += call == Call::kUnlink ? 1 : 0;
    }
    return 0;
  });
  volume.write("/kept", random_bytes(100000, 1));
  volume.write("/gone", random_bytes(100000, 2));
  volume.sync();
  volume.remove("/gone");
  volume.gc();
  volume.close();
  EXPECT_GT(removed_packs, 0);
  EXPECT_THAT(unsynced, testing::IsEmpty());
}

TEST(Commit, ACrashKeepsWhatWasSyncedAndAPrefixOfTheRest) {
  TestVolume volume;
  const Bytes bytes = random_bytes(3 * kMiB, 1);
  volume.write("/synced", ByteView(bytes).first(100000));
  volume.sync();
  {
    Handle file = volume.open_file("/growing");
    file->write(0, ByteView(bytes).first(kMiB));
    file->write(kMiB, ByteView(bytes).subspan(kMiB, 1000));
    volume.core().pipeline().pool.wait_until_idle();
    volume.core().volume().commit();
  }
  volume.crash();
  EXPECT_EQ(volume.fsck().outcome, store::Outcome::kClean);
  volume.open();
  EXPECT_EQ(volume.read("/synced"), Bytes(bytes.begin(), bytes.begin() + 100000));
  const Bytes grown = volume.read("/growing");
  EXPECT_GT(grown.size(), kMiB / 2);
  EXPECT_EQ(grown, Bytes(bytes.begin(), bytes.begin() + std::ssize(grown)));
}

TEST(Commit, ARenameTakesTheFilesBytesWithIt) {
  TestVolume volume;
  volume.write("/file", bytes_of("old"));
  volume.sync();
  {
    Handle draft = volume.open_file("/draft");
    draft->write(0, bytes_of("new"));
    volume.rename("/draft", "/file");
    volume.core().volume().commit();
  }
  volume.crash();
  volume.open();
  EXPECT_EQ(volume.contents(), (Contents{{"/file", bytes_of("new")}}));
}

TEST(Commit, AFailedSyncTurnsTheVolumeReadOnlyAndSaysWhy) {
  TestVolume volume;
  volume.write("/safe", bytes_of("safe"));
  volume.sync();
  volume.write("/doomed", bytes_of("doomed"));
  volume.disk().set_hook([](Call call, auto) { return call == Call::kSync ? EIO : 0; });
  EXPECT_EQ(error_of([&] { volume.sync(); }), EIO);
  volume.disk().set_hook(nullptr);

  EXPECT_EQ(error_of([&] { volume.sync(); }), EIO);
  EXPECT_EQ(error_of([&] { volume.make("/more", S_IFDIR); }), EROFS);
  EXPECT_EQ(volume.read("/safe"), bytes_of("safe"));
  EXPECT_THAT(volume.logged(), testing::HasSubstr("read-only: cannot sync"));
  EXPECT_EQ(error_of([&] { volume.close(); }), EIO);
  volume.open();
  EXPECT_EQ(volume.contents(), (Contents{{"/safe", bytes_of("safe")}}));
}

TEST(Commit, ASyncFailsIfTheOpenPackHasBeenReplacedByAnOlderCopy) {
  for (const bool is_full : {false, true}) {
    TestVolume volume;
    volume.write("/safe", random_bytes(5000, 1));
    volume.sync();
    const Path pack = volume.pack_file(volume.chunks_of("/safe").front());
    const Bytes older = load(pack);
    volume.write("/doomed", random_bytes(5000, 2));
    volume.core().files().store_all();
    remove(pack);
    save(pack, older);
    if (is_full) {
      volume.write("/later", random_bytes(5000, 3));
    }
    EXPECT_EQ(error_of([&] { volume.sync(); }), EIO);
    volume.crash();
    volume.expect_clean();
    EXPECT_EQ(volume.contents(), (Contents{{"/safe", random_bytes(5000, 1)}}));
  }
}

TEST(Commit, APackWhoseRemovalWasNotSyncedDoesNotComeBack) {
  TestVolume volume;
  volume.write("/file", random_bytes(10000, 1));
  volume.reopen();
  const Path folder = volume.pack_file(volume.chunks_of("/file").at(0)).parent_path();
  volume.remove("/file");
  volume.disk().set_hook(
      [&](Call call, const Path& path) { return call == Call::kSync && path == folder ? EIO : 0; });
  EXPECT_EQ(error_of([&] { volume.gc(); }), EIO);
  volume.disk().set_hook(nullptr);
  volume.gc();
  volume.sync();
  volume.crash();
  EXPECT_TRUE(is_empty(folder));
}

// Failing the sync of chunks/, or of the folder in it that a sealed pack has moved to.
class FailedSyncOfAFolder : public testing::TestWithParam<bool> {};

TEST_P(FailedSyncOfAFolder, IsReportedAndTheNextMountDoesItAgain) {
  TestVolume volume;
  const store::Layout& layout = volume.layout();
  const auto is_it = [&](Call call, const Path& path) {
    return call == Call::kSync && path != layout.open_packs() &&
           (GetParam() ? path : path.parent_path()) == layout.chunks();
  };
  volume.write("/file", random_bytes(10000, 1));
  volume.sync();

  volume.disk().set_hook([&](Call call, auto path) { return is_it(call, path) ? EIO : 0; });
  EXPECT_EQ(error_of([&] { volume.core().volume().seal_and_commit(); }), EIO);
  EXPECT_FALSE(volume.core().is_writable());
  volume.crash();

  std::atomic<int> syncs = 0;
  volume.disk().set_hook([&](Call call, auto path) {
    syncs += is_it(call, path) ? 1 : 0;
    return 0;
  });
  volume.open();
  volume.disk().set_hook(nullptr);
  EXPECT_GT(syncs, 0);
  EXPECT_EQ(volume.read("/file"), random_bytes(10000, 1));
  volume.expect_clean();
}

INSTANTIATE_TEST_SUITE_P(Commit, FailedSyncOfAFolder, testing::Bool());

TEST(Commit, ASpareCopyWhoseNameWasNotSyncedDoesNotCount) {
  TestVolume volume;
  volume.checkpoint();
  volume.write("/file", bytes_of("new"));
  volume.disk().set_hook([&](Call call, auto path) {
    return call == Call::kSync && path == volume.layout().backups() ? EIO : 0;
  });
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  volume.disk().set_hook(nullptr);
}

TEST(Commit, ASyncFailsIfAnotherThreadHasJustLostTheBatch) {
  TestVolume volume;
  volume.write("/doomed", bytes_of("doomed"));
  volume.core().files().store_all();
  EXPECT_EQ(error_of([&] {
              const store::Transaction transaction = volume.core().write(volume.core().owe());
              transaction->entries.insert(kRootInode, "half", InodeId{99});
              throw Error(ENOMEM);
            }),
            ENOMEM);
  EXPECT_EQ(error_of([&] { volume.core().volume().commit(); }), EIO);
  EXPECT_FALSE(volume.core().read()->entries.find(kRootInode, "half").has_value());
  EXPECT_FALSE(volume.core().read()->inodes.find(InodeId{2}).has_value());
}

class FailedWrite : public testing::TestWithParam<const char*> {};

TEST_P(FailedWrite, LeavesNoFileThatReadsAsSomethingElse) {
  const Bytes bytes = random_bytes(50'000, 1);
  TestVolume volume;
  volume.write("/untouched", bytes_of("safe"));
  volume.write("/overwritten", random_bytes(bytes.size(), 2));
  fs::truncate(volume.core(), volume.open_file("/sized").node(), bytes.size());
  volume.write("/empty", {});
  volume.sync();
  const fs::Timestamp before = fs::Timestamp::now();
  const auto paths = {"/overwritten", "/sized", "/empty"};
  {
    std::list<Handle> files;
    for (const char* path : paths) {
      files.emplace_back(volume.open_file(path))->write(0, bytes);
    }
    volume.disk().set_hook([&](Call call, const std::string& path) {
      return call == Call::kWrite && path.find(GetParam()) != std::string::npos ? EIO : 0;
    });
  }
  EXPECT_EQ(error_of([&] { volume.sync(); }), EIO);
  volume.core().pipeline().pool.wait_until_idle();
  volume.disk().set_hook(nullptr);

  for (const char* path : paths) {
    SCOPED_TRACE(path);
    const fs::Node node = volume.at(path);
    EXPECT_EQ(get_attributes(volume.core(), node).inode.size_bytes, bytes.size());
    EXPECT_GT(get_attributes(volume.core(), node).inode.mtime, before);
    EXPECT_EQ(error_of([&] { volume.read(node, 0, bytes.size()); }), EIO);
    EXPECT_EQ(error_of([&] { seek(volume.core(), node, 0, SEEK_DATA); }), EIO);
  }
  EXPECT_EQ(volume.read("/untouched"), bytes_of("safe"));
}

INSTANTIATE_TEST_SUITE_P(Of, FailedWrite, testing::Values("chunks/open", "catalog.db-wal"));

TEST(Commit, AfterALostBatchNoNameLeadsToTheFileThatItWasTakenFrom) {
  TestVolume volume;
  for (const std::string folder : {"/changed", "/untouched"}) {
    volume.make(folder, S_IFDIR | 0755);
    volume.write(folder + "/file", bytes_of("old"));
  }
  volume.sync();
  volume.write("/changed/draft", bytes_of("new"));
  volume.rename("/changed/draft", "/changed/file");
  volume.disk().set_hook([](Call call, const std::string& path) {
    return call == Call::kWrite && path.ends_with("-wal") ? EIO : 0;
  });
  EXPECT_EQ(error_of([&] { volume.sync(); }), EIO);
  EXPECT_EQ(error_of([&] { volume.read("/changed/file"); }), EIO);
  EXPECT_EQ(error_of([&] { list(volume.core(), volume.at("/changed"), 0, 9, fs::Hold::kNo); }),
            EIO);
  EXPECT_EQ(volume.read("/untouched/file"), bytes_of("old"));
}

// Does a bit of everything. `durable` has what must survive, `written` all that a file may hold.
struct Workload {
  void put(TestVolume& volume, const std::string& path, const Bytes& bytes) {
    written[path] = bytes;
    volume.write(path, bytes);
    volume.sync();
    durable[path] = bytes;
  }

  void run(TestVolume& volume) {
    volume.open();
    put(volume, "/text", text_bytes(20000, 1));
    put(volume, "/similar", edited(text_bytes(20000, 1), 2000, 2));
    put(volume, "/gone", random_bytes(30000, 3));
    durable.erase("/gone");
    volume.remove("/gone");
    fs::create_snapshot(volume.core(), "snapshot");
    volume.gc();
    volume.reopen();
    put(volume, "/last", random_bytes(5000, 4));
    volume.close();
  }

  void verify(TestVolume& volume) const {
    const Report report = volume.fsck();
    ASSERT_EQ(report.outcome, store::Outcome::kClean) << report.text;
    volume.open();
    Contents contents = volume.contents();
    for (const auto& [path, bytes] : contents) {
      ASSERT_TRUE(as_text(written.at(path)).starts_with(as_text(bytes))) << path;
    }
    for (const auto& [path, bytes] : durable) {
      ASSERT_EQ(contents[path], bytes) << path;
    }
    volume.expect_clean();
    volume.close();
  }

  Contents written;
  Contents durable;
};

struct Fault {
  int code;
  bool lasts;  // as a dead disk or a crash does
};

class FailingEachCall : public testing::TestWithParam<Fault> {};

TEST_P(FailingEachCall, NeverGivesWrongBytesOrADamagedVolume) {
  const Fault fault = GetParam();
  TestVolume volume;
  volume.close();
  const Image empty = volume.disk().moment(volume.top()).after_power_cut(1);

  int fail_at = 0;
  for (bool has_failed = true; has_failed; ++fail_at) {
    SCOPED_TRACE(fail_at);
    volume.disk().restore(empty, volume.top());
    std::atomic<int> calls = 0;
    volume.disk().set_hook([&](Call, auto) {
      const int call = calls++;
      return call == fail_at || (fault.lasts && call > fail_at) ? fault.code : 0;
    });
    Workload workload;
    const int error = error_of([&] { workload.run(volume); });
    volume.crash(fail_at);
    volume.disk().set_hook(nullptr);
    has_failed = calls > fail_at;
    ASSERT_TRUE(has_failed || error == 0);
    ASSERT_NO_FATAL_FAILURE(workload.verify(volume));
  }
  EXPECT_GT(fail_at, 100);
}

INSTANTIATE_TEST_SUITE_P(Faults, FailingEachCall,
                         testing::Values(Fault{EIO, false}, Fault{ENOSPC, false},
                                         Fault{ENOSPC, true}),
                         [](const testing::TestParamInfo<Fault>& fault) {
                           return std::string(fault.param.code == EIO ? "Eio" : "Enospc") +
                                  (fault.param.lasts ? "FromThenOn" : "Once");
                         });

}  // namespace
}  // namespace dedupfs::test
