#include "fs/upkeep/scrub.h"
#include "store/publish/publish.h"
#include "store/volume/spare_copies.h"
#include "tests/remote/bucket_volume.h"
#include "tests/support/forgery.h"

namespace dedupfs::test {
namespace {

void alter(TestBucket& bucket, const std::string& name, size_t offset) {
  bucket.change([&](TestBucket::Objects& objects) { objects.at(name).at(offset) ^= 1; });
}

Report scrub_of(TestVolume& volume) {
  Report report;
  fs::scrub(volume.core(), report, unwatched);
  return report;
}

TEST(BucketDamage, AnAlteredPackFailsOnlyThereAndIsHealedByANewCopy) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOn);
  const Contents contents = {{"/a", random_bytes(200'000, 1)}, {"/b", random_bytes(200'000, 2)}};
  for (const auto& [path, bytes] : contents) {
    volume.write(path, bytes);
    volume.sync();
  }
  volume.checkpoint();
  alter(bucket, bucket.names("packs/").at(0), 1000);
  EXPECT_THAT(failure_of([&] { volume.read("/a"); }), HasSubstr("has been altered"));
  EXPECT_EQ(volume.read("/b"), contents.at("/b"));
  volume.write("/copy", contents.at("/a"));
  volume.sync();
  volume.remove("/copy");
  EXPECT_EQ(volume.contents(), contents);
  volume.gc();
  EXPECT_EQ(restored_from(bucket), contents);
}

TEST(BucketDamage, AForgedRecordThatWasMetStaysNotedUntilANewCopyHealsIt) {
  for (const bool has_cache : {false, true}) {
    TestBucket bucket;
    TestVolume volume(has_cache ? bucket.options() : uncached(bucket.options()), Encryption::kOff);
    const Bytes good = random_bytes(1000, 1);
    volume.write("/file", good);
    volume.sync();
    forge(volume, "/file", Forgery::kRaw);
    volume.checkpoint();
    EXPECT_EQ(error_of([&] { volume.read("/file"); }), EIO);
    EXPECT_NE(message_of([&] { volume.checkpoint(); }), "");
    volume.close();
    remove_all(volume.layout().cache());
    volume.open();
    volume.write("/copy", good);
    volume.checkpoint();
    EXPECT_TRUE(restored_from(bucket) == (Contents{{"/file", good}, {"/copy", good}}));
  }
}

TEST(BucketDamage, SwappedPacksAreRejectedWithOrWithoutEncryption) {
  for (const Encryption encryption : {Encryption::kOn, Encryption::kOff}) {
    TestBucket bucket;
    TestVolume volume(uncached(bucket.options()), encryption);
    for (const char* path : {"/a", "/b"}) {
      volume.write(path, random_bytes(1000, path[1]));
      volume.checkpoint();
    }
    const std::vector<std::string> packs = bucket.names("packs/");
    bucket.change([&](auto& objects) { objects.at(packs.at(0)).swap(objects.at(packs.at(1))); });
    EXPECT_EQ(error_of([&] { volume.read("/a"); }), EIO);
    EXPECT_THAT(scrub_of(volume).damaged_paths(), testing::ElementsAre("/a", "/b"));
  }
}

TEST(BucketDamage, OnceScrubHasMissedAPackItIsNoLongerDeduplicatedAgainst) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.checkpoint();
  const std::string pack = bucket.names("packs/").at(0);
  bucket.change([&](auto& objects) { objects.erase(pack); });
  volume.close();
  EXPECT_THAT(volume.fsck().text, HasSubstr(pack + " in the bucket is missing"));
  volume.open();
  EXPECT_THAT(scrub_of(volume).damaged_paths(), testing::ElementsAre("/old"));
  volume.reopen();
  EXPECT_THAT(failure_of([&] { volume.checkpoint(); }), HasSubstr("damaged packs"));
  volume.write("/new", random_bytes(50'000, 1));
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/old"), random_bytes(50'000, 1));
}

TEST(BucketDamage, APlainFsckReadsWhatAScrubHasFoundDamaged) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.checkpoint();
  const std::string pack = bucket.names("packs/").at(0);
  alter(bucket, pack, 20'000);
  scrub_of(volume);
  volume.close();
  EXPECT_THAT(volume.fsck(store::Mandate::kNone, store::Depth::kStructure).damaged_paths(),
              testing::ElementsAre("/file"));
}

TEST(BucketDamage, ARepairDoesNotTakeAPackThatIsWithheldForGarbage) {
  TestBucket bucket;
  Trouble withholding{Request::kGet, "packs/", Fate::kWithheld};
  TestVolume volume(uncached(bucket.options(withholding.hook())), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.close();
  volume.run_sql("DELETE FROM chunks; DELETE FROM packs");
  withholding.is_on = true;
  EXPECT_THAT(message_of([&] { volume.fsck(store::Mandate::kFull); }), HasSubstr("not handed out"));
  withholding.is_on = false;
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume.open();
  volume.gc();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, ARepairPassesOverAnArchivedPackUnlessItsRowsAreLost) {
  TestBucket bucket;
  Trouble archive{Request::kGet, "packs/", Fate::kArchived};
  TestVolume volume(uncached(bucket.options(archive.hook())), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.close();
  archive.is_on = true;
  EXPECT_THAT(volume.fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
  volume.open();
  volume.close();

  volume.run_sql("DELETE FROM chunks");
  EXPECT_THAT(message_of([&] { volume.fsck(store::Mandate::kFull); }), HasSubstr("repair again"));
  archive.is_on = false;
  volume.fsck(store::Mandate::kFull);
  volume.open();
  volume.gc();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, ARepairUploadsWhatItSaves) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.close();
  const std::string pack = bucket.names("packs/").at(0);
  alter(bucket, pack, bucket.objects().at(pack).size() - 20);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  EXPECT_EQ(restored_from(bucket, kPolitely).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, ARepairAfterACrashUploadsTheOpenPackWithItsCopy) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.sync();
  volume.crash();
  alter(bucket, bucket.names("catalogs/").at(0), 30);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  EXPECT_EQ(restored_from(bucket, kPolitely).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, WhatAScrubDownloadsDisplacesNothing) {
  TestBucket bucket;
  store::RemoteOptions options = bucket.options();
  options.local_bytes = 300'000;
  TestVolume volume(options, Encryption::kOff);
  volume.write("/garbled", random_bytes(200'000, 1));
  volume.checkpoint();
  const std::string garbled = bucket.names("packs/").at(0);
  volume.write("/lost", random_bytes(200'000, 2));
  volume.reopen();
  alter(bucket, garbled, 1000);
  bucket.change([&](TestBucket::Objects& objects) {
    std::erase_if(objects, [&](const auto& object) {
      return object.first.starts_with("packs/") && object.first != garbled;
    });
  });
  EXPECT_THAT(scrub_of(volume).damaged_paths(), testing::ElementsAre("/garbled"));
  EXPECT_EQ(TestVolume(bucket.options(), kToRead).read("/lost"), random_bytes(200'000, 2));
}

TEST(BucketDamage, ScrubLooksPastTheCacheAndRescuesFromIt) {
  for (const Encryption encryption : {Encryption::kOn, Encryption::kOff}) {
    TestBucket bucket;
    TestVolume volume(bucket.options(), encryption);
    volume.write("/file", random_bytes(50'000, 1));
    volume.checkpoint();
    const std::string pack = bucket.names("packs/").at(0);
    alter(bucket, pack, 1000);
    const Report report = scrub_of(volume);
    EXPECT_THAT(report.text, HasSubstr(pack));
    EXPECT_TRUE(report.damaged.empty());
    volume.checkpoint();
    EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
  }
}

TEST(BucketDamage, ACachedCopyOfADamagedPackIsNoBase) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.checkpoint();
  const PackId pack = volume.chunks_of("/old").at(0).place.pack;
  volume.core().write(volume.core().owe())->packs.note_damaged(pack);
  volume.write("/alike", edited(random_bytes(50'000, 1), 3000, 2));
  EXPECT_EQ(volume.totals().delta_chunks, 0);
}

TEST(BucketDamage, AReadErrorThatPassesIsNotUploaded) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  const Path pack = volume.pack_file(volume.chunks_of("/file").at(0));
  volume.disk().make_unreadable(pack, 20'000);
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  volume.disk().make_unreadable(volume.layout().format(), kGiB);
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, APackThatWasGivenUpOnIsSentOnceTheDiskHasRecovered) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.disk().make_unreadable(volume.pack_file(volume.chunks_of("/file").at(0)), 20'000);
  while (bucket.names("packs/").empty()) {
    ASSERT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  }
  volume.disk().make_unreadable(volume.layout().format(), kGiB);
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

TEST(BucketDamage, APackThatWasGivenUpOnIsRememberedAndKeepsTheVolumeFromBeingReleased) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/sound", random_bytes(50'000, 1));
  volume.sync();
  volume.write("/rotten", random_bytes(1000, 2));
  volume.sync();
  volume.damage(volume.chunks_of("/rotten").at(0));
  volume.close();
  EXPECT_EQ(error_of([&] { restored_from(bucket, kPolitely); }), EBUSY);
  TestBucket copy(bucket.objects());
  EXPECT_EQ(error_of([&] { TestVolume(copy.options(), kByForce).checkpoint(); }), EIO);

  volume.open();
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
  volume.remove("/rotten");
  volume.gc();
  volume.close();
  EXPECT_EQ(restored_from(bucket, kPolitely).at("/sound"), random_bytes(50'000, 1));
}

TEST(BucketDamage, AnOlderCatalogDoesNotHideBehindANewerWal) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.checkpoint();
  const Bytes older = load(volume.layout().catalog());
  volume.write("/checkpointed", bytes_of("content"));
  volume.checkpoint();
  volume.make("/later", S_IFDIR | 0755);
  volume.sync();
  volume.kill();
  save(volume.layout().catalog(), older);
  EXPECT_THAT([&] { volume.open(); }, testing::ThrowsMessage<Damage>(HasSubstr("is older")));
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume.open();
  EXPECT_EQ(volume.read("/checkpointed"), bytes_of("content"));
}

TEST(BucketDamage, ARepairDoesNotGoBackBehindTheBucket) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", bytes_of("content"));
  volume.checkpoint();
  volume.crash();
  remove(volume.layout().catalog());
  flip_bit(store::list_copies(volume.layout().backups()).at(0).path, 100);
  EXPECT_THAT(volume.fsck(store::Mandate::kFull).text, HasSubstr("dedupfs-ctl attach"));
}

TEST(BucketDamage, AnOlderCatalogInThePlaceOfThePresentOneIsRefusedAndReplaced) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/first", bytes_of("first"));
  volume.close();
  const Bytes older = load(volume.layout().catalog());
  volume.open();
  volume.write("/second", bytes_of("second"));
  const Contents contents = volume.contents();
  volume.close();
  save(volume.layout().catalog(), older);
  EXPECT_THAT([&] { volume.open(); }, testing::ThrowsMessage<Damage>(HasSubstr("is older")));
  EXPECT_EQ(volume.fsck(store::Mandate::kLossless).outcome, store::Outcome::kDamaged);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  volume.open();
  EXPECT_EQ(volume.contents(), contents);
}

TEST(BucketDamage, WhateverBecomesOfTheCacheIsNoDamage) {
  const std::vector<std::function<void(const Path&)>> mishaps = {
      [](const Path& file) { flip_bit(file, 1000); },
      [](const Path& file) { resize_file(file, 1000); }, [](const Path& file) { remove(file); }};
  for (const auto& mishap : mishaps) {
    TestBucket bucket;
    TestVolume volume(bucket.options(), Encryption::kOff);
    volume.write("/file", random_bytes(50'000, 1));
    volume.reopen();
    mishap(std::filesystem::directory_iterator(volume.layout().cache())->path());
    EXPECT_EQ(volume.read("/file"), random_bytes(50'000, 1));
    volume.expect_clean();
  }
}

TEST(BucketDamage, APackThatRotsBeforeItsUploadDoesNotCountAsChecked) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/old", random_bytes(50'000, 1));
  volume.damage(volume.chunks_of("/old").at(1));
  volume.reopen();
  EXPECT_THAT(volume.logged(), HasSubstr("was damaged before its upload"));
  volume.write("/new", random_bytes(50'000, 1));
  EXPECT_EQ(volume.read("/new"), random_bytes(50'000, 1));
}

TEST(BucketDamage, ARepairNamesTheFileInAPackThatRottedBeforeItsUpload) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.damage(volume.chunks_of("/file").at(1));
  volume.close();
  EXPECT_THAT(volume.fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
}

TEST(BucketDamage, ACopyThatIsMisreadIsNotUploaded) {
  TestBucket bucket;
  std::function<void()> before_listing;
  const auto hook = [&](Request request, const std::string& name) {
    if (request == Request::kList && name.starts_with("catalogs/") && before_listing) {
      before_listing();
    }
    return Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), Encryption::kOff);
  volume.write("/file", random_bytes(9000, 1));
  volume.checkpoint();
  const auto copies = bucket.names("catalogs/");
  before_listing = [&] { flip_bit(store::list_copies(volume.layout().backups()).at(0).path, 30); };
  EXPECT_EQ(error_of([&] { publish(volume.core().volume(), unwatched); }), EIO);
  before_listing = nullptr;
  EXPECT_EQ(bucket.names("catalogs/"), copies);
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket), volume.contents());
}

TEST(BucketDamage, AnOutageAtAnyPointIsNeverTakenForDamage) {
  TestBucket bucket;
  std::atomic<int> left = INT_MAX;
  const auto hook = [&](Request, const std::string&) {
    return left-- > 0 ? Fate::kServed : Fate::kLost;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  for (int i = 0; i < 3; ++i) {
    volume.write(fmt::format("/{}", i), edited(random_bytes(20'000, 1), 3000, i));
    volume.checkpoint();
  }
  const Contents contents = volume.contents();
  volume.reopen();
  for (int served = 0, error = EREMOTEIO; error != 0; ++served) {
    left = served;
    Report report;
    error = error_of([&] { fs::scrub(volume.core(), report, unwatched); });
    ASSERT_THAT(error, testing::AnyOf(0, EREMOTEIO));
    ASSERT_EQ(report.text, "");
  }
  left = INT_MAX;
  volume.close();
  volume.run_sql("DELETE FROM chunks; DELETE FROM packs");
  for (int served = 0, error = EREMOTEIO; error != 0; ++served) {
    left = served;
    error = error_of(
        [&] { EXPECT_NE(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged); });
    ASSERT_THAT(error, testing::AnyOf(0, EREMOTEIO));
  }
  left = INT_MAX;
  volume.open();
  EXPECT_EQ(volume.contents(), contents);
}

// Both owners go on from the same catalog, so they would give the same ids to different chunks.
TEST(BucketDamage, TheIndexIsRebuiltRightBesideAnEarlierOwnersStrayPacks) {
  TestBucket bucket;
  TestVolume first(uncached(bucket.options()), Encryption::kOff);
  first.write("/shared", random_bytes(20'000, 1));
  first.checkpoint();
  first.write("/stray", random_bytes(20'000, 2));
  first.sync();
  first.core().volume().seal_and_commit();
  remote_of(first.core().volume())->uploads().drain(unwatched);
  first.crash();

  TestVolume second(uncached(bucket.options()), kByForce);
  second.write("/own", random_bytes(20'000, 3));
  const Contents contents = second.contents();
  second.expect_clean();
  second.close();
  second.run_sql("DELETE FROM chunks; DELETE FROM packs; DELETE FROM counters");
  EXPECT_EQ(second.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  second.open();
  second.write("/later", random_bytes(20'000, 4));
  second.gc();
  Contents restored = restored_from(bucket);
  EXPECT_EQ(restored.extract("/later").mapped(), random_bytes(20'000, 4));
  EXPECT_EQ(restored.at("/shared"), contents.at("/shared"));
  EXPECT_EQ(restored.at("/own"), contents.at("/own"));
}

TEST(BucketDamage, AnAlteredCopyOrEntryIsRefusedUnlessGoingBackIsAskedFor) {
  TestBucket original;
  TestVolume volume(original.options(), Encryption::kOn);
  volume.write("/older", bytes_of("1"));
  volume.checkpoint();
  const Contents older = volume.contents();
  volume.write("/newer", bytes_of("2"));
  volume.checkpoint();
  for (const char* prefix : {"catalogs/", "log/"}) {
    TestBucket bucket(original.objects());
    alter(bucket, bucket.names(prefix).back(), 500);
    EXPECT_THAT(failure_of([&] { restored_from(bucket); }), HasSubstr("has been altered"));
    EXPECT_EQ(restored_from(bucket, {.takes_over = true, .may_go_back = true}), older);
  }
}

TEST(BucketDamage, RemoteJsonHasASpare) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", bytes_of("content"));
  volume.close();
  flip_bit(volume.layout().remote_state(), 100);
  volume.open();
  EXPECT_EQ(volume.read("/file"), bytes_of("content"));
}

}  // namespace
}  // namespace dedupfs::test
