#include "store/mirror/records.h"
#include "tests/mirror/fixture.h"

// What a mirror is sent, what it keeps, and what comes back from it.
namespace dedupfs::test {
namespace {

TEST_F(Mirror, RestoresFilesAndSnapshotsInEachWay) {
  volume.write("/text", text_bytes(60'000, 1));
  fs::create_snapshot(volume.core(), "then");
  volume.write("/text", edited(text_bytes(60'000, 1), 3000, 2));
  add_files(0, 15);
  store::MirrorRules encrypted = rules();
  encrypted.is_encrypted = true;
  mirror(encrypted);
  const Contents expected = all_of(volume);
  const TestBucket::Objects before = bucket.objects();
  for (const auto& [name, bytes] : before) {
    EXPECT_EQ(as_text(bytes).find("ddfc"), std::string::npos) << name;
  }

  TestVolume local;
  restore_into(local);
  EXPECT_SAME(all_of(local), expected);
  EXPECT_EQ(local.core().volume().format(), volume.core().volume().format());
  EXPECT_TRUE(exists(TestVolume::parity_file(local.pack_file(local.chunks_of("/3").front()))));
  TestVolume reader(bucket.options(), kToRead);
  EXPECT_SAME(all_of(reader), expected);
  EXPECT_SAME(bucket.objects(), before);

  TestVolume owner(bucket.options(), kPolitely);
  EXPECT_SAME(all_of(owner), expected);
  EXPECT_THAT(bucket.names("mirror/"), testing::IsEmpty());
  EXPECT_SAME(restored(), expected);
}

TEST_F(Mirror, WithNoChangeSendsOnlyALogEntry) {
  add_files(0, 25);
  mirror();
  remove_files(0, 25, 3);
  mirror();
  std::vector<std::string> put;
  for (int run = 0; run < 2; ++run) {
    const store::Mirrored again = mirror(rules([&](Request request, const std::string& name) {
      if (request == Request::kPut) {
        put.push_back(name);
      }
      return Fate::kServed;
    }));
    EXPECT_FALSE(again.has_changed);
    EXPECT_EQ(again.sent_bytes, 0);
    volume.reopen();
  }
  EXPECT_THAT(put, testing::ElementsAre(testing::StartsWith("log/"), testing::StartsWith("log/")));
  EXPECT_EQ(states().size(), 2);
}

TEST_F(Mirror, ADryRunTellsWhatWillBeSentAndSendsNothing) {
  store::MirrorRules dry = rules();
  dry.is_dry_run = true;
  for (const int first : {0, 20}) {
    add_files(first, 20);
    const TestBucket::Objects before = bucket.objects();
    const auto foretold = static_cast<double>(mirror(dry).sent_bytes);
    EXPECT_SAME(bucket.objects(), before);
    EXPECT_NEAR(foretold, static_cast<double>(mirror().sent_bytes), 1000);
    EXPECT_GT(foretold, 20 * kFileBytes);
  }
}

TEST_F(Mirror, RepackingSendsNoRecordAgain) {
  add_files(0, 60);
  mirror();
  for (const int first : {0, 1, 2}) {
    add_files(100 + first, 1);
    remove_files(first, 60, 5);
    const store::Mirrored done = mirror();
    EXPECT_LT(done.sent_bytes, 3 * kFileBytes);
    EXPECT_GT(done.reused_bytes, 20 * kFileBytes);
    EXPECT_SAME(restored(), all_of(volume));
  }
  TestVolume reader(bucket.options(), kToRead);
  EXPECT_SAME(all_of(reader), all_of(volume));

  TestVolume owner(uncached(bucket.options()), kPolitely);
  owner.write("/new", random_bytes(kFileBytes, 999));
  owner.gc();
  owner.expect_clean();
  EXPECT_SAME(restored_from(bucket), owner.contents());
  EXPECT_EQ(owner.contents().size(), volume.contents().size() + 1);
}

TEST_F(Mirror, AnOldPackGoesOnceLittleOfItIsNeeded) {
  store::MirrorRules keeping_none = rules();
  keeping_none.keep_days = 0;
  add_files(0, 60);
  mirror(keeping_none);
  for (int first = 0; first < 9; ++first) {
    remove_files(first, 60, 10);
    mirror(keeping_none);
    EXPECT_LE(bucket.bytes_in("packs/"), 4 * volume.totals().pack_disk_bytes);
  }
  EXPECT_LT(bucket.bytes_in("packs/"), 2 * volume.totals().pack_disk_bytes);
  EXPECT_EQ(bucket.names("log/").size(), 1);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Mirror, KeepsAStateForSevenDaysAfterItWasReplaced) {
  add_files(0, 20);
  const Contents before = all_of(volume);
  const int64_t then_s = mirror().at_s;
  now_s += 30 * kDay;
  remove_files(0, 20, 1);
  mirror();
  now_s += 7 * kDay - 10;
  EXPECT_EQ(mirror().removed_bytes, 0);
  EXPECT_SAME(restored(then_s + kDay), before);
  EXPECT_THAT(restored(), testing::IsEmpty());
  EXPECT_THAT(message_of([&] { restored(then_s - 1); }), HasSubstr("no state from that time"));

  now_s += 10;
  EXPECT_GT(mirror().removed_bytes, 20 * kFileBytes);
  EXPECT_EQ(states().size(), 1);
  EXPECT_THAT(bucket.names("packs/"), testing::IsEmpty());
  EXPECT_THAT(restored(), testing::IsEmpty());
}

TEST_F(Mirror, KeepsTheLastStateWhenStoreHasBecomeDistrusted) {
  add_files(0, 20);
  const Contents before = all_of(volume);
  const int64_t then_s = mirror().at_s;
  now_s += 30 * kDay;
  volume.core().volume().chunk_reader().distrust_checksums();
  remove_files(0, 20, 1);
  EXPECT_EQ(mirror().removed_bytes, 0);
  EXPECT_SAME(restored(then_s + kDay), before);
}

TEST_F(Mirror, EachStateIsReachedByItsTimeThoughAClockWasWrong) {
  store::MirrorRules insisting = rules();
  insisting.overrides = true;
  std::map<int64_t, Contents> history;
  for (const int days : {0, 3, -3, -400, 400}) {
    now_s += days * kDay;
    add_files(static_cast<int>(history.size()), 1);
    history[mirror(insisting).at_s] = all_of(volume);
  }
  ASSERT_EQ(history.size(), 5);
  for (const auto& [at_s, contents] : history) {
    EXPECT_SAME(restored(at_s), contents);
  }
}

TEST_F(Mirror, ARunThatIsToldNothingKeepsAsLongAsTheLast) {
  for (const auto& [given, then] : {std::pair(30, 30), std::pair(0, 7)}) {
    store::MirrorRules told = rules();
    told.keep_days = given;
    EXPECT_EQ(mirror(told).keep_days, given);
    EXPECT_EQ(mirror().keep_days, then);
  }
}

TEST_F(Mirror, WorksWithKeysThatCannotDelete) {
  Trouble refusal{Request::kRemove, "", Fate::kRefused, true};
  std::map<int64_t, Contents> history;
  for (int round = 0; round < 4; ++round) {
    add_files(20 * round, 20);
    remove_files(20 * round, 20 * round + 20, 3);
    history[mirror(rules(refusal.hook())).at_s] = all_of(volume);
    now_s += 10 * kDay;
  }
  for (const auto& [at_s, contents] : history) {
    EXPECT_SAME(restored(at_s), contents);
  }
  EXPECT_GT(mirror().removed_bytes, 0);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Mirror, PacksStayWhileItIsSentThoughTheirFilesGo) {
  add_files(0, 60);
  const Contents before = all_of(volume);
  bool has_collected = false;
  const store::Mirrored done = mirror(rules([&](Request request, const std::string& name) {
    if (request == Request::kList && name == "packs/" && !std::exchange(has_collected, true)) {
      std::thread([&] { remove_files(0, 60, 1); }).join();
    }
    return Fate::kServed;
  }));
  EXPECT_GT(done.sent_bytes, 60 * kFileBytes);
  EXPECT_SAME(restored(), before);
  volume.gc();
  EXPECT_EQ(volume.totals().packs, 0);
}

TEST_F(Mirror, TakesAnotherMomentIfAFullDiskNeededThosePacks) {
  add_files(0, 60);
  bool has_collected = false;
  mirror(rules([&](Request request, const std::string& name) {
    if (request == Request::kList && name == "packs/" && !std::exchange(has_collected, true)) {
      std::thread([&] {
        remove_files(0, 60, 2);
        volume.reclaimer().make_room();
      }).join();
    }
    return Fate::kServed;
  }));
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Mirror, ARestoredVolumeGoesOnWithIt) {
  add_files(0, 40);
  mirror();
  remove_files(0, 40, 2);
  mirror();
  TestVolume heir;
  restore_into(heir);
  heir.write("/new", random_bytes(kFileBytes, 999));
  EXPECT_LT(mirror_from(heir, rules()).sent_bytes, 3 * kFileBytes);
  EXPECT_SAME(restored(), all_of(heir));
}

// Its ids are of a later epoch, which the next owner's must not meet.
TEST_F(Mirror, AVolumeFromABucketBecomesLocalAndIsMirrored) {
  TestVolume first(bucket.options(), Encryption::kOff);
  first.write("/first", random_bytes(kFileBytes, 1));
  first.close();
  TestVolume second(bucket.options(), kPolitely);
  second.write("/second", random_bytes(kFileBytes, 2));
  const Contents expected = second.contents();
  second.close();
  restore_into(volume);
  volume.expect_clean();
  EXPECT_EQ(volume.core().volume().format().parity(), store::kDefaultParityPercent);

  bucket.change([](TestBucket::Objects& objects) { objects.clear(); });
  mirror();
  volume.gc();
  mirror();
  TestVolume third(uncached(bucket.options()), kPolitely);
  EXPECT_SAME(third.contents(), expected);
  third.write("/third", random_bytes(kFileBytes, 3));
  third.expect_clean();
  EXPECT_SAME(restored_from(bucket), third.contents());
}

TEST_F(Mirror, AVolumeOfTheFirstReleaseIsMirroredAsItIs) {
  store::Format format = small_chunks();
  format.features.clear();
  TestVolume old(format);
  old.reopen();
  for (uint64_t round = 0; round < 3; ++round) {
    old.write("/file", random_bytes(kFileBytes, round));
    EXPECT_TRUE(mirror_from(old, rules()).has_changed);
    EXPECT_EQ(mirror_from(old, rules()).sent_bytes, 0);
  }
  TestVolume target;
  restore_into(target);
  EXPECT_SAME(target.contents(), old.contents());
  EXPECT_EQ(target.core().volume().format(), format);
}

TEST_F(Mirror, StoreKnowsItsAge) {
  const auto ages = [&] { return ages_of_mirrors(volume.disk(), volume.layout()); };
  add_files(0, 1);
  Trouble outage{Request::kPut, "packs/", Fate::kLost, true};
  EXPECT_THROW(mirror(rules(outage.hook())), store::Outage);
  ASSERT_EQ(ages().size(), 1);
  EXPECT_FALSE(ages()[0].is_complete);
  const int64_t at_s = mirror().at_s;
  add_files(1, 1);
  EXPECT_THROW(mirror(rules(outage.hook())), store::Outage);
  EXPECT_TRUE(ages()[0].is_complete);
  EXPECT_EQ(ages()[0].at_s, at_s);
  EXPECT_EQ(forget_mirrors(volume.disk(), volume.layout(), location()), 1);
  EXPECT_TRUE(ages().empty());
}

}  // namespace
}  // namespace dedupfs::test
