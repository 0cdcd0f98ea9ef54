#include "store/publish/publish.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

TEST(BucketTrash, APackStaysWhileTheOneThatReplacesItIsDamaged) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/kept", random_bytes(20'000, 1));
  volume.write("/junk", random_bytes(50'000, 2));
  volume.checkpoint();
  volume.remove("/junk");
  volume.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    if (call == TestDisk::Call::kSync && path.find("chunks/open/") != std::string::npos &&
        load(path).at(0) == 'd') {
      flip_bit(path, 0);
    }
    return 0;
  });
  EXPECT_THAT(failure_of([&] { volume.gc(); }), HasSubstr("fsck.dedupfs -y"));
  volume.disk().set_hook(nullptr);
  volume.close();

  const Report report = volume.fsck(store::Mandate::kFull);
  EXPECT_EQ(report.outcome, store::Outcome::kRepaired) << report.text;
  volume.open();
  volume.gc();
  EXPECT_EQ(restored_from(bucket).at("/kept"), random_bytes(20'000, 1));
}

TEST(BucketTrash, AndWhileThatOneHasGoneMissingOnItsWayThoughAQuotaIsReached) {
  for (const bool is_at_quota : {false, true}) {
    TestBucket bucket;
    Trouble full{Request::kPut, "", Fate::kOverQuota};
    Trouble outage{Request::kPut, "packs/", Fate::kLost};
    const auto hook = [&](Request request, const std::string& name) {
      return (full.is_on ? full : outage).hook()(request, name);
    };
    TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
    volume.write("/kept", random_bytes(20'000, 1));
    volume.write("/junk", random_bytes(50'000, 2));
    volume.checkpoint();
    const std::string good = bucket.names("packs/").at(0);
    outage.is_on = true;
    volume.remove("/junk");
    EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
    const Path waiting = volume.pack_file(volume.chunks_of("/kept").at(0));
    volume.close();
    ASSERT_TRUE(remove(waiting));
    outage.is_on = false;

    volume.open();
    EXPECT_THAT(failure_of([&] { volume.gc(); }), HasSubstr("fsck.dedupfs -y"));
    full.is_on = is_at_quota;
    volume.write("/new", random_bytes(1000, 3));
    EXPECT_THAT(failure_of([&] { volume.gc(); }), HasSubstr("fsck.dedupfs -y"));
    volume.close();
    EXPECT_THAT(bucket.names("packs/"), testing::Contains(good));
  }
}

TEST(BucketTrash, AndWhenTheBucketLosesThatOneAfterAnEarlierAudit) {
  TestBucket bucket;
  std::string good;
  const auto hook = [&](Request request, const std::string& name) {
    if (request == Request::kPut && name.starts_with("catalogs/") && !good.empty()) {
      bucket.change([&](TestBucket::Objects& objects) {
        std::erase_if(objects, [&](const auto& object) {
          return object.first.starts_with("packs/") && object.first != good;
        });
      });
    }
    return Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  volume.write("/kept", random_bytes(20'000, 1));
  volume.write("/junk", random_bytes(50'000, 2));
  volume.checkpoint();
  good = bucket.names("packs/").at(0);
  volume.remove("/junk");
  EXPECT_THAT(failure_of([&] { volume.gc(); }), HasSubstr("fsck.dedupfs -y"));
  volume.close();
  EXPECT_THAT(bucket.names("packs/"), testing::Contains(good));
}

TEST(BucketTrash, OutlastsAPowerCutAndSoDoesEmptyingIt) {
  const TempDirectory home;
  TestDisk disk;
  const auto after_power_cut = [&] {
    disk.cut_power(home.path(), 0);
    return store::Trash(disk, home.path() / "trash").all().size();
  };
  store::Trash(disk, home.path() / "trash").add({}, {});
  EXPECT_EQ(after_power_cut(), 1U);
  store::Trash(disk, home.path() / "trash").forget_all();
  EXPECT_EQ(after_power_cut(), 0U);
}

TEST(BucketTrash, APackThatAnOlderCatalogUsesIsTakenOutOfTheTrash) {
  TestBucket bucket;
  Switch line;
  TestVolume volume(uncached(bucket.options(line.hook())), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.close();
  const Bytes older = load(volume.layout().catalog());
  line.is_cut = true;
  volume.open();
  volume.remove("/file");
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
  volume.close();
  line.is_cut = false;
  save(volume.layout().catalog(), older);
  volume.open();
  volume.gc();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

}  // namespace
}  // namespace dedupfs::test
