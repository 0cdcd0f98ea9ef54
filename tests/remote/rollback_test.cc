// The bucket or STORE is put back to an earlier state, which must not displace the later one.

#include "store/publish/mending.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

void resync_closed(TestVolume& volume, bool may_lose) {
  store::Volume opened(volume.layout().root, volume.options());
  resync(opened, may_lose, unwatched);
  opened.close();
}

TEST(Rollback, ABucketThatWentBackIsLeftAloneUntilItsUserDecides) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/removed", random_bytes(20'000, 1));
  volume.checkpoint();
  const TestBucket::Objects last_week = bucket.objects();
  volume.remove("/removed");
  volume.write("/new", random_bytes(20'000, 2));
  volume.gc();
  const Contents now = volume.contents();
  bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });

  EXPECT_THAT(message_of([&] { volume.checkpoint(); }), HasSubstr("dedupfs-ctl resync"));
  EXPECT_THAT(bucket_figures(volume).upload_failure, HasSubstr("lost its latest state"));
  EXPECT_FALSE(bucket_figures(volume).is_complete);
  volume.close();
  EXPECT_THAT(message_of([&] { volume.open(); }), HasSubstr("lost its latest state"));
  EXPECT_THAT(volume.fsck().text, HasSubstr("lost its latest state"));
  EXPECT_EQ(error_of([&] { volume.fsck(store::Mandate::kFull); }), EREMOTEIO);
  EXPECT_EQ(bucket.objects(), last_week);

  resync_closed(volume, false);
  EXPECT_EQ(restored_from(bucket, kPolitely), now);
  volume.open();
  volume.expect_clean();
}

TEST(Rollback, SoIsOneThatGoesBackWhileAnEntryIsOnItsWay) {
  TestBucket bucket;
  TestBucket::Objects last_week;
  std::atomic<bool> goes_back = false;
  const auto hook = [&](Request request, const std::string& name) {
    if (request == Request::kPut && name.starts_with("log/") && goes_back.exchange(false)) {
      bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });
    }
    return Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), Encryption::kOff);
  volume.write("/file", random_bytes(20'000, 1));
  volume.checkpoint();
  last_week = bucket.objects();
  volume.write("/file", random_bytes(20'000, 2));
  volume.gc();
  volume.close();
  goes_back = true;
  EXPECT_THAT(message_of([&] { volume.open(); }), HasSubstr("lost its latest state"));
  EXPECT_EQ(bucket.objects(), last_week);
}

TEST(Rollback, OrBetweenTwoDeletions) {
  TestBucket bucket;
  TestBucket::Objects last_week;
  std::atomic<bool> has_deleted = false;
  std::atomic<bool> has_gone_back = false;
  const auto hook = [&](Request request, const std::string& name) {
    if (has_deleted && !has_gone_back.exchange(true)) {
      bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });
    }
    has_deleted = has_deleted || (request == Request::kRemove && name.starts_with("packs/"));
    return Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), Encryption::kOff);
  for (const int i : {0, 1, 2}) {
    volume.write(fmt::format("/{}", i), random_bytes(9000, i));
    volume.checkpoint();
  }
  last_week = bucket.objects();
  for (const int i : {0, 1, 2}) {
    volume.remove(fmt::format("/{}", i));
  }
  EXPECT_THAT(message_of([&] { volume.gc(); }), HasSubstr("lost its latest state"));
  EXPECT_EQ(bucket.objects(), last_week);
}

TEST(Rollback, TheCacheIsKeptWhileTheBucketLacksWhatItHolds) {
  TestBucket bucket;
  store::RemoteOptions options = bucket.options();
  options.local_bytes = 100'000;
  TestVolume volume(options, Encryption::kOff);
  const TestBucket::Objects last_week = bucket.objects();
  volume.write("/cached", random_bytes(50'000, 1));
  volume.checkpoint();
  bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
  volume.write("/more", random_bytes(200'000, 2));
  volume.close();
  resync_closed(volume, false);
  EXPECT_EQ(restored_from(bucket).at("/cached"), random_bytes(50'000, 1));
}

TEST(Rollback, AResyncDoesNotDisplaceAStoreThatWentOnFromTheEarlierState) {
  TestBucket bucket;
  TestVolume(bucket.options(), Encryption::kOff).close();
  const TestBucket::Objects last_week = bucket.objects();
  TestVolume first(bucket.options(), kPolitely);
  for (int i = 0; i < 5; ++i) {
    first.reopen();
  }
  first.close();
  bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });
  std::this_thread::sleep_for(std::chrono::seconds(1));
  TestVolume second(bucket.options(), kPolitely);
  second.write("/precious", bytes_of("content"));
  second.checkpoint();
  const TestBucket::Objects before = bucket.objects();
  EXPECT_EQ(error_of([&] { resync_closed(first, true); }), ESTALE);
  EXPECT_EQ(bucket.objects(), before);
}

TEST(Rollback, GoingOnWithoutLostPacksTakesForce) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/old", random_bytes(20'000, 1));
  volume.checkpoint();
  const TestBucket::Objects last_week = bucket.objects();
  volume.write("/lost", random_bytes(20'000, 2));
  volume.close();
  bucket.change([&](TestBucket::Objects& objects) { objects = last_week; });

  EXPECT_THAT(message_of([&] { resync_closed(volume, false); }), HasSubstr("--force"));
  EXPECT_EQ(bucket.objects(), last_week);
  resync_closed(volume, true);
  volume.open();
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  volume.remove("/lost");
  volume.gc();
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/old"), random_bytes(20'000, 1));
}

TEST(Rollback, AnOldCopyOfStoreIsRefusedHoweverManyStampsItHasUsed) {
  TestBucket bucket;
  Trouble refusal{Request::kPut, "", Fate::kRefused};
  TestVolume volume(bucket.options(refusal.hook()), Encryption::kOff);
  volume.close();
  const TempDirectory saved;
  copy_tree(volume.layout().root, saved.path() / "moved");
  refusal.is_on = true;
  for (int i = 0; i < 10; ++i) {
    EXPECT_EQ(error_of([&] { volume.open(); }), EREMOTEIO);
  }
  refusal.is_on = false;
  copy_tree(volume.layout().root, saved.path() / "old");
  copy_tree(saved.path() / "moved", volume.layout().root);
  volume.open();
  volume.write("/precious", bytes_of("content"));
  volume.close();

  copy_tree(saved.path() / "old", volume.layout().root);
  EXPECT_EQ(error_of([&] { volume.open(); }), ESTALE);
  EXPECT_EQ(restored_from(bucket).at("/precious"), bytes_of("content"));
}

TEST(Rollback, ALateEntryOfAnOldCopyOfStoreHidesNothingFromAnAttach) {
  TestBucket bucket;
  Trouble delay{Request::kPut, "", Fate::kDelayed};
  TestVolume volume(bucket.options(delay.hook()), Encryption::kOff);
  volume.close();
  const TempDirectory saved;
  copy_tree(volume.layout().root, saved.path() / "moved");
  delay.is_on = true;
  for (int i = 0; i < 8; ++i) {
    volume.open();
    volume.kill();
  }
  delay.is_on = false;
  copy_tree(saved.path() / "moved", volume.layout().root);
  volume.open();
  volume.write("/precious", bytes_of("content"));
  volume.close();
  bucket.deliver_delayed();
  EXPECT_EQ(restored_from(bucket).at("/precious"), bytes_of("content"));
}

}  // namespace
}  // namespace dedupfs::test
