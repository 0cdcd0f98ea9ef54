// The bucket lists an object and does not hand it out, as when it has been archived.

#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

TEST(Withholding, AnArchivedPackFailsACheckpointUntilItIsRestored) {
  TestBucket bucket;
  Trouble archive{Request::kGet, "packs/", Fate::kArchived};
  TestVolume volume(uncached(bucket.options(archive.hook())), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.checkpoint();
  archive.is_on = true;
  volume.write("/duplicate", random_bytes(50'000, 1));
  EXPECT_THAT(message_of([&] { volume.checkpoint(); }), HasSubstr("archived"));
  archive.is_on = false;
  volume.checkpoint();
  EXPECT_EQ(volume.read("/duplicate"), random_bytes(50'000, 1));
}

TEST(Withholding, SoDoesOneThatIsListedButNotHandedOut) {
  TestBucket bucket;
  Trouble gone{Request::kGet, "packs/", Fate::kWithheld};
  TestVolume volume(uncached(bucket.options(gone.hook())), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.checkpoint();
  gone.is_on = true;
  volume.write("/duplicate", random_bytes(50'000, 1));
  EXPECT_THAT(message_of([&] { volume.checkpoint(); }), HasSubstr("lost"));
}

TEST(Withholding, AnEarlierEntryThatIsArchivedDoesNotStopAnAttach) {
  TestBucket bucket;
  Trouble keeping{Request::kRemove, "", Fate::kRefused, true};
  TestVolume volume(bucket.options(keeping.hook()), Encryption::kOff);
  volume.checkpoint();
  Trouble archive{Request::kGet, bucket.names("log/").back(), Fate::kArchived, true};
  volume.write("/file", random_bytes(9000, 1));
  volume.checkpoint();
  EXPECT_EQ(TestVolume(bucket.options(archive.hook()), kToRead).contents(), volume.contents());
}

TEST(Withholding, ASalvagePassesOverALinkThatIsArchived) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/old", random_bytes(9000, 1));
  volume.checkpoint();
  const Contents earlier = volume.contents();
  volume.write("/new", random_bytes(9000, 2));
  volume.checkpoint();
  Trouble archive{Request::kGet, bucket.names("catalogs/").back(), Fate::kArchived, true};
  store::AttachRules rules = kToRead;
  EXPECT_THAT(message_of([&] { TestVolume(bucket.options(archive.hook()), rules); }),
              HasSubstr("--salvage"));
  rules.may_go_back = true;
  EXPECT_EQ(TestVolume(bucket.options(archive.hook()), rules).contents(), earlier);
}

// One for each of the files /0 to /17.
void write_more_packs_than_are_sampled(TestVolume& volume, size_t file_bytes) {
  for (int i = 0; i < 18; ++i) {
    volume.write(fmt::format("/{}", i), random_bytes(file_bytes, i));
    volume.sync();
    volume.core().volume().seal_and_commit();
  }
}

std::string object_of(TestVolume& volume, std::string_view path) {
  const PackId pack = volume.chunks_of(path).at(0).place.pack;
  return store::pack_object(volume.core().read()->packs.get(pack).key());
}

TEST(Withholding, AnyOneArchivedPackIsFoundAmongMany) {
  TestBucket bucket;
  std::string archived;
  const auto hook = [&](Request request, const std::string& name) {
    return request == Request::kGet && name == archived ? Fate::kArchived : Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  write_more_packs_than_are_sampled(volume, 1000);
  for (int i = 0; i < 18; ++i) {
    archived.clear();
    volume.checkpoint();
    archived = object_of(volume, fmt::format("/{}", i));
    EXPECT_THAT(message_of([&] { volume.checkpoint(); }), HasSubstr("archived")) << i;
  }
}

TEST(Withholding, OneThatNewDataHasAsItsBaseIsSentAgainFromTheCache) {
  TestBucket bucket;
  std::string archived;
  const auto hook = [&](Request request, const std::string& name) {
    if (request == Request::kPut && name == archived) {
      archived.clear();
    }
    return request == Request::kGet && name == archived ? Fate::kArchived : Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), Encryption::kOff);
  write_more_packs_than_are_sampled(volume, 2000);
  volume.checkpoint();
  archived = object_of(volume, "/17");
  Bytes similar = random_bytes(2000, 17);
  ++similar[1000];
  volume.write("/similar", similar);
  ASSERT_TRUE(volume.chunks_of("/similar").at(0).is_delta());
  volume.checkpoint();
  EXPECT_EQ(archived, "");
}

TEST(Withholding, APackThatFailsToComeInAnyOtherWayIsNotReliedOnEither) {
  TestBucket bucket;
  std::string broken;
  const auto hook = [&](Request request, const std::string& name) {
    return request == Request::kGet && name == broken ? Fate::kRefused : Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  write_more_packs_than_are_sampled(volume, 1000);
  volume.reopen();
  broken = object_of(volume, "/17");
  EXPECT_EQ(error_of([&] { volume.read("/17"); }), EREMOTEIO);
  EXPECT_NE(error_of([&] { volume.checkpoint(); }), 0);
  volume.reopen();
  volume.write("/duplicate", random_bytes(1000, 17));
  volume.checkpoint();
  EXPECT_EQ(TestVolume(bucket.options(hook), kToRead).read("/17"), random_bytes(1000, 17));
}

TEST(Withholding, DownloadsThatAllFailAreAnOutageThoughListingsWork) {
  TestBucket bucket;
  std::atomic<bool> is_down = false;
  std::atomic<int> downloads = 0;
  const auto hook = [&](Request request, const std::string& name) {
    return is_down && request == Request::kGet && name.starts_with("packs/") && ++downloads > 0
               ? Fate::kLost
               : Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  write_more_packs_than_are_sampled(volume, 1000);
  volume.checkpoint();
  is_down = true;
  EXPECT_THROW(volume.read("/17"), store::Outage);
  EXPECT_THROW(volume.checkpoint(), store::Outage);
  EXPECT_LE(downloads, 18);
  EXPECT_FALSE(volume.core().read()->packs.has_damaged_in_use());
}

TEST(Withholding, APackThatAReadFoundArchivedIsNotDeduplicatedAgainst) {
  TestBucket bucket;
  Trouble archive{Request::kGet, "packs/", Fate::kArchived};
  TestVolume volume(uncached(bucket.options(archive.hook())), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.checkpoint();
  archive.is_on = true;
  EXPECT_EQ(error_of([&] { volume.read("/old"); }), EREMOTEIO);
  volume.write("/new", random_bytes(50'000, 1));
  EXPECT_EQ(volume.read("/new"), random_bytes(50'000, 1));
}

}  // namespace
}  // namespace dedupfs::test
