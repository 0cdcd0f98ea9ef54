#include "tests/mirror/fixture.h"

// Places that a run must leave alone.
namespace dedupfs::test {
namespace {

class Refusal : public Mirror {
 protected:
  void expect_refused(TestVolume& source, const store::MirrorRules& given, const char* cause) {
    const TestBucket::Objects before = bucket.objects();
    EXPECT_THAT(message_of([&] { mirror_from(source, given); }), HasSubstr(cause));
    EXPECT_SAME(bucket.objects(), before);
  }

  store::MirrorRules insisting() {
    store::MirrorRules given = rules();
    given.overrides = given.starts_again = true;
    return given;
  }
};

TEST_F(Refusal, OfOtherFiles) {
  bucket.change([](TestBucket::Objects& objects) { objects["photos/cat"] = bytes_of("cat"); });
  expect_refused(volume, insisting(), "it has photos/cat");
}

// They may be under another key.
TEST_F(Refusal, OfPacksWithNoLog) {
  add_files(0, 1);
  mirror();
  bucket.change([](TestBucket::Objects& objects) {
    std::erase_if(objects, [](const auto& object) { return object.first.starts_with("log/"); });
  });
  expect_refused(volume, insisting(), "is not empty");
}

TEST_F(Refusal, OfAnotherVolumesMirror) {
  TestVolume other;
  mirror_from(other, rules());
  expect_refused(volume, insisting(), "mirror of another volume");
}

TEST_F(Refusal, OfAMirrorThatHasBecomeABucket) {
  mirror();
  const TestVolume owner(bucket.options(), kPolitely);
  expect_refused(volume, insisting(), "not a mirror");
}

TEST_F(Refusal, OfAnEmptyPlaceThatHadAMirror) {
  add_files(0, 1);
  mirror();
  const TestBucket::Objects first_disk = bucket.objects();
  bucket.change([](TestBucket::Objects& objects) { objects.clear(); });
  expect_refused(volume, rules(), "is its disk mounted?");
  mirror(insisting());
  EXPECT_SAME(restored(), all_of(volume));

  add_files(1, 1);
  bucket.change([&](TestBucket::Objects& objects) { objects = first_disk; });
  mirror();
  EXPECT_SAME(restored(), all_of(volume));
}

// The old copy is given more commits than the mirror's state has.
TEST_F(Refusal, OfALaterStateThanThisStores) {
  add_files(0, 1);
  mirror();
  volume.close();
  TestVolume old;
  old.close();
  copy_tree(volume.layout().root, old.layout().root);
  volume.open();
  add_files(1, 1);
  const int64_t later_s = mirror().at_s;
  old.open();
  for (uint64_t commits = 0; commits < 20; ++commits) {
    old.write("/other", random_bytes(100, commits));
    old.sync();
  }
  expect_refused(old, rules(), "later state");

  mirror_from(old, insisting());
  EXPECT_SAME(restored(), all_of(old));
  EXPECT_SAME(restored(later_s), all_of(volume));
  expect_refused(volume, rules(), "later state");
}

TEST_F(Refusal, OfALaterStateThanTheOneThatWasRestored) {
  add_files(0, 1);
  const int64_t then_s = mirror().at_s;
  add_files(1, 1);
  mirror();
  TestVolume earlier;
  restore_into(earlier, {.expects_encryption = false, .at_s = then_s});
  expect_refused(earlier, rules(), "later state");
  mirror_from(earlier, insisting());
  EXPECT_SAME(restored(), all_of(earlier));
}

TEST_F(Refusal, OfALaterStateThanARepairWentBackTo) {
  volume.checkpoint();
  const TempDirectory early;
  copy_tree(volume.layout().backups(), early.path() / "backup");
  add_files(0, 10);
  mirror();
  volume.close();
  copy_tree(early.path() / "backup", volume.layout().backups());
  remove(volume.layout().catalog());
  EXPECT_THAT(volume.fsck(store::Mandate::kFull).text, HasSubstr("has a later state"));
  volume.open();
  for (uint64_t commits = 0; commits < 20; ++commits) {
    volume.write("/other", random_bytes(100, commits));
    volume.sync();
  }
  expect_refused(volume, rules(), "later state");
  mirror(insisting());
  mirror();
}

TEST_F(Refusal, OfAClockThatIsFarBehindWhichEndsNoStateEarlyIfOverruled) {
  add_files(0, 10);
  mirror();
  remove_files(0, 10, 1);
  now_s -= 400 * kDay;
  expect_refused(volume, rules(), "clock");
  mirror(insisting());
  now_s += 420 * kDay;
  EXPECT_EQ(mirror().removed_bytes, 0);
}

TEST_F(Refusal, OfTheOtherKindOfEncryption) {
  store::MirrorRules encrypted = rules();
  encrypted.is_encrypted = true;
  mirror();
  expect_refused(volume, encrypted, "is not encrypted");
  bucket.change([](TestBucket::Objects& objects) { objects.clear(); });
  encrypted.starts_again = true;
  mirror(encrypted);
  expect_refused(volume, rules(), "is encrypted");
  encrypted.remote = bucket.options(nullptr, "wrong");
  expect_refused(volume, encrypted, "passphrase is wrong");
}

TEST_F(Refusal, ToGiveUpEarlierStatesForOneThatLacksPacks) {
  add_files(0, 20);
  mirror();
  const std::string pack = bucket.names("packs/").at(0);
  bucket.change([&](TestBucket::Objects& objects) { objects.at(pack).pop_back(); });
  const TestBucket::Objects before = bucket.objects();
  const auto attach = [&](store::AttachRules how) {
    const TempDirectory store;
    return attach_volume(store.path(), location(), how, {.remote = bucket.options()}, unwatched);
  };
  EXPECT_THAT(message_of([&] { attach(kPolitely); }), HasSubstr("lacks packs"));
  EXPECT_EQ(attach(kToRead).damaged_packs, 1);
  EXPECT_SAME(bucket.objects(), before);
  EXPECT_EQ(attach({.may_go_back = true, .expects_encryption = false}).damaged_packs, 1);
}

// What a restore has fetched may by now be the only copy.
TEST_F(Refusal, ToGoOnWithARestoreFromAnythingButTheSameMirrorOrToHarmItByFailing) {
  add_files(0, 10);
  mirror();
  const TestBucket::Objects earlier = bucket.objects();
  bucket.change([](TestBucket::Objects& objects) { objects.clear(); });
  mirror(insisting());
  const TestBucket::Objects other_disk = bucket.objects();
  bucket.change([&](TestBucket::Objects& objects) { objects = earlier; });
  add_files(10, 20);
  mirror();
  const TestBucket::Objects whole = bucket.objects();
  const std::string lost = bucket.names("packs/").at(0);
  bucket.change([&](TestBucket::Objects& objects) { objects.erase(lost); });
  TestVolume target;
  EXPECT_THAT(message_of([&] { restore_into(target); }), HasSubstr("has lost packs"));

  const auto before = load_tree(target.layout().root);
  for (const TestBucket::Objects& found : {earlier, other_disk}) {
    bucket.change([&](TestBucket::Objects& objects) { objects = found; });
    EXPECT_THAT(message_of([&] { restore_into(target); }), HasSubstr("was attached to"));
    EXPECT_SAME(load_tree(target.layout().root), before);
  }
  bucket.change([&](TestBucket::Objects& objects) { objects = whole; });
  target.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path.ends_with("catalog.db") ? ENOSPC : 0;
  });
  EXPECT_EQ(error_of([&] { restore_into(target); }), ENOSPC);
  target.disk().set_hook(nullptr);
  EXPECT_SAME(load_tree(target.layout().root), before);

  flip_bit(store::list_copies(target.layout().backups()).at(0).path, 100);
  restore_into(target);
  EXPECT_SAME(all_of(target), all_of(volume));
  target.expect_clean();
}

TEST_F(Refusal, OfASecondRunAtOnce) {
  mirror();
  add_files(0, 1);
  bool has_tried = false;
  mirror(rules([&](Request request, const std::string&) {
    if (request == Request::kPut && !std::exchange(has_tried, true)) {
      std::thread([&] { expect_refused(volume, rules(), "another run"); }).join();
    }
    return Fate::kServed;
  }));
  EXPECT_TRUE(has_tried);
}

}  // namespace
}  // namespace dedupfs::test
