#include "fs/versions/snapshots.h"
#include "store/report/statistics.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

store::BucketStatistics figures_of(TestVolume& volume) {
  volume.sync();
  return gather_statistics(volume.core().volume()).bucket.value();
}

TEST(Uploads, AfterACheckpointTheBucketAloneHoldsFilesAndSnapshots) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOn);
  volume.write("/text", text_bytes(300'000, 1));
  const Contents then = volume.contents();
  fs::create_snapshot(volume.core(), "then");
  volume.write("/text", edited(text_bytes(300'000, 1), 5000, 2));
  const Contents now = volume.contents();
  EXPECT_FALSE(figures_of(volume).is_complete);
  EXPECT_GT(figures_of(volume).waiting_bytes, 0U);
  volume.checkpoint();
  EXPECT_TRUE(figures_of(volume).is_complete);
  EXPECT_EQ(figures_of(volume).waiting_bytes + figures_of(volume).cached_bytes, 0U);
  volume.crash();

  TestVolume elsewhere(bucket.options(), kByForce);
  EXPECT_EQ(elsewhere.contents(), now);
  EXPECT_EQ(elsewhere.contents("/.snapshots/then"), then);
  elsewhere.expect_clean();
}

TEST(Uploads, InAnOutageWritesGoOnNothingIsEvictedAndAllCatchesUp) {
  TestBucket bucket;
  Switch line;
  TestVolume volume(uncached(bucket.options(line.hook())), Encryption::kOff);
  volume.write("/before", random_bytes(50'000, 1));
  volume.checkpoint();
  const Contents before = restored_from(bucket);

  line.is_cut = true;
  for (const char* name : {"/first", "/second"}) {
    volume.write(name, random_bytes(50'000, name[1]));
    EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
    volume.reopen();
    EXPECT_EQ(volume.read(name), random_bytes(50'000, name[1]));
  }
  EXPECT_EQ(error_of([&] { volume.read("/before"); }), EREMOTEIO);
  EXPECT_EQ(restored_from(bucket), before);

  line.is_cut = false;
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket), volume.contents());
  EXPECT_EQ(volume.contents().size(), 3U);
}

TEST(Uploads, WritingDownloadsNothing) {
  TestBucket bucket;
  Switch line;
  TestVolume volume(uncached(bucket.options(line.hook())), Encryption::kOff);
  Bytes bytes = random_bytes(100'000, 1);
  volume.write("/old", bytes);
  volume.reopen();
  const store::Totals before = volume.totals();

  volume.write("/duplicate", bytes);
  EXPECT_EQ(volume.totals().record_bytes, before.record_bytes);
  volume.write("/alike", edited(bytes, 3000, 2));
  EXPECT_EQ(volume.totals().delta_chunks, 0);
  volume.write("/old", bytes_of("tail"), bytes.size());
  volume.write("/old", bytes_of("x"), 500);
  volume.clone("/old", "/clone");
  volume.reopen();
  EXPECT_EQ(line.gets, 0);

  append(bytes, bytes_of("tail"));
  bytes[500] = 'x';
  volume.gc();
  EXPECT_EQ(volume.read("/clone"), bytes);
}

TEST(Uploads, AWriteDoesNotWaitForAReaderOfTheSameFile) {
  TestBucket bucket;
  std::function<void()> during_download;
  const auto hook = [&](Request request, const std::string&) {
    if (request == Request::kGet && during_download) {
      std::thread(std::exchange(during_download, nullptr)).join();
    }
    return Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  volume.write("/file", random_bytes(20'000, 1));
  volume.reopen();
  during_download = [&] { volume.write("/file", bytes_of("new")); };
  EXPECT_EQ(volume.read(volume.at("/file"), 0, 3), bytes_of("new"));
}

TEST(Uploads, CachedChunksServeAsBasesAndNeedNoBucket) {
  TestBucket bucket;
  Switch line;
  TestVolume volume(bucket.options(line.hook()), Encryption::kOff);
  volume.write("/old", random_bytes(100'000, 1));
  volume.reopen();
  line.is_cut = true;
  volume.write("/alike", edited(random_bytes(100'000, 1), 3000, 2));
  EXPECT_GT(volume.totals().delta_chunks, 10);
  EXPECT_EQ(volume.read("/old"), random_bytes(100'000, 1));
}

TEST(Uploads, APackStaysUntilNeitherKeptCopyNamesIt) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/doomed", random_bytes(50'000, 1));
  volume.checkpoint();
  const std::string pack = bucket.names("packs/").at(0);
  volume.remove("/doomed");
  volume.filesystem().reclaimer().reclaim_all(unwatched);
  volume.reopen();
  EXPECT_THAT(bucket.names("packs/"), testing::ElementsAre(pack));
  volume.make("/change", S_IFDIR | 0755);
  volume.reopen();
  EXPECT_THAT(bucket.names("packs/"), testing::IsEmpty());
  const store::RemoteState state = read_remote_state(volume.disk(), volume.layout());
  EXPECT_EQ(state.copies.size(), 2U);
  EXPECT_EQ(bucket.names("catalogs/").size(), state.kept_files().size());
  EXPECT_EQ(bucket.names("log/").size(), 2U);
  volume.expect_clean();
}

TEST(Uploads, APackThatIsReclaimedWhileACopyWaitsForItIsUploadedAllTheSame) {
  TestBucket bucket;
  std::mutex mutex;
  const auto hook = [&](Request request, const std::string& name) {
    // All three uploaders are kept here, so that the last pack has yet to start.
    if (request == Request::kPut && name.starts_with("packs/")) {
      const std::lock_guard lock(mutex);
    }
    return Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), Encryption::kOff);
  std::unique_lock held(mutex);
  for (int i = 0; i < 4; ++i) {
    volume.write(fmt::format("/{}", i), random_bytes(20'000, i));
    volume.sync();
    volume.core().volume().seal_and_commit();
  }
  const Contents all = volume.contents();

  // `expect` is first called with the catalog's size, and then by the wait for the packs.
  struct Reclaiming : store::Progress {
    void expect(uint64_t /*bytes*/) override {
      if (++calls == 2) {
        work();
      }
    }
    int calls = 0;
    std::function<void()> work;
  } reclaiming;
  reclaiming.work = [&] {
    volume.remove("/3");
    volume.filesystem().reclaimer().reclaim_all(unwatched);
    held.unlock();
  };
  volume.filesystem().checkpoint(reclaiming);
  EXPECT_EQ(restored_from(bucket), all);
}

// Each request of a mount that writes, reclaims and unmounts is the last in turn, in each way.
TEST(Uploads, WhereverTheLineIsCutTheBucketRestoresItsLastCopyAndStoreLosesNothing) {
  for (const Fate last : {Fate::kLost, Fate::kReplyLost, Fate::kDelayed}) {
    for (int served = 0, was_cut = 1; was_cut != 0; ++served) {
      SCOPED_TRACE(testing::Message() << "fate " << static_cast<int>(last) << ", " << served);
      TestBucket bucket;
      std::atomic<int> left = INT_MAX;
      const auto hook = [&](Request, const std::string&) {
        const int now = left--;
        return now > 0 ? Fate::kServed : now == 0 ? last : Fate::kLost;
      };
      TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
      const Contents old = {{"/kept", random_bytes(10'000, 1)},
                            {"/removed", random_bytes(30'000, 2)}};
      for (const auto& [path, bytes] : old) {
        volume.write(path, bytes);
      }
      volume.checkpoint();

      left = served;
      const Contents now = {{"/kept", old.at("/kept")}, {"/new", random_bytes(10'000, 3)}};
      volume.remove("/removed");
      volume.write("/new", now.at("/new"));
      volume.sync();
      const bool is_complete = error_of([&] { volume.gc(); }) == 0;
      volume.crash();
      was_cut = left < 0 ? 1 : 0;
      EXPECT_THAT(restored_from(bucket), testing::AnyOf(now, is_complete ? now : old));

      left = INT_MAX;
      volume.open();
      bucket.deliver_delayed();
      volume.gc();
      EXPECT_EQ(volume.contents(), now);
      EXPECT_EQ(restored_from(bucket), now);
      EXPECT_EQ(bucket.names("packs/").size(), volume.totals().packs);
    }
  }
}

TEST(Uploads, WhicheverChangeToTheDiskFailsNeitherStoreNorTheBucketLosesAnything) {
  for (int allowed = 0, has_failed = 1; has_failed != 0; ++allowed) {
    SCOPED_TRACE(allowed);
    TestBucket bucket;
    TestVolume volume(uncached(bucket.options()), Encryption::kOff);
    const Contents old = {{"/kept", random_bytes(10'000, 1)},
                          {"/removed", random_bytes(30'000, 2)}};
    for (const auto& [path, bytes] : old) {
      volume.write(path, bytes);
    }
    volume.checkpoint();
    const Contents now = {{"/kept", old.at("/kept")}, {"/new", random_bytes(10'000, 3)}};
    volume.remove("/removed");
    volume.write("/new", now.at("/new"));
    volume.sync();

    // Writes are many and alike, and what follows each is a sync or a rename.
    std::atomic<int> left = allowed;
    volume.disk().set_hook([&](TestDisk::Call call, const std::string&) {
      return call != TestDisk::Call::kWrite && left-- == 0 ? EIO : 0;
    });
    const bool is_complete = error_of([&] { volume.gc(); }) == 0;
    volume.crash();
    volume.disk().set_hook(nullptr);
    has_failed = left < 0 ? 1 : 0;
    EXPECT_THAT(restored_from(bucket), testing::AnyOf(now, is_complete ? now : old));
    volume.open();
    volume.gc();
    volume.expect_clean();
    EXPECT_EQ(restored_from(bucket), now);
  }
}

TEST(Uploads, ANewSettingReachesTheBucketWithTheNextCheckpoint) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.checkpoint();
  volume.core().volume().change_settings([](store::Format& format) { format.zstd_level = 11; });
  volume.checkpoint();
  volume.kill();
  TestVolume elsewhere(bucket.options(), kByForce);
  EXPECT_EQ(elsewhere.core().volume().format().zstd_level, 11);
}

}  // namespace
}  // namespace dedupfs::test
