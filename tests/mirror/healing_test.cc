#include "fs/upkeep/scrub.h"
#include "store/mirror/heal.h"
#include "store/remote/inventory.h"
#include "tests/mirror/fixture.h"
#include "tests/support/forgery.h"

// Damage at either end.
namespace dedupfs::test {
namespace {

class Rot : public Mirror {
 protected:
  Report scrub() {
    Report report;
    fs::scrub(volume.core(), report, unwatched);
    return report;
  }

  uint64_t heal() {
    EXPECT_FALSE(scrub().damaged.empty());
    store::VolumeLine line = line_to(volume);
    store::Dest dest(location(), bucket.options(), false);
    return heal_from(
        line, dest, [](std::string_view) {}, unwatched);
  }

  Path pack_of(std::string_view path) { return volume.pack_file(volume.chunks_of(path).front()); }

  void lose(const Path& pack) {
    volume.close();
    remove(pack);
    remove(TestVolume::parity_file(pack));
    volume.open();
  }

  void garble(const std::string& name) {
    bucket.change([&](TestBucket::Objects& objects) {
      Bytes& bytes = objects.at(name);
      bytes[bytes.size() / 2] ^= 1;
    });
  }

  store::Mirrored verify() {
    store::MirrorRules verifying = rules();
    verifying.verifies = true;
    return mirror(verifying);
  }

  void expect_whole(const Contents& expected) {
    EXPECT_THAT(scrub().damaged, testing::IsEmpty());
    EXPECT_SAME(all_of(volume), expected);
    EXPECT_FALSE(exists(volume.layout().distrust_marker()));
    volume.expect_clean();
  }
};

TEST_F(Rot, ThatIsForgedInAMirrorInTheClearIsNeverReturned) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  TestVolume target;
  restore_into(target);
  EXPECT_EQ(error_of([&] { target.read("/file"); }), EIO);

  lose(pack_of("/file"));
  heal();
  EXPECT_EQ(error_of([&] { volume.read("/file"); }), EIO);
}

TEST_F(Rot, ThatIsForgedIsDistrustedBeforeItsPackIsBack) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  const Path pack = pack_of("/file");
  const Path marker = volume.layout().distrust_marker();
  lose(pack);
  std::optional<bool> was_marked;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    if (call == TestDisk::Call::kRename && path == pack && !was_marked) {
      was_marked = exists(marker);
    }
    return 0;
  });
  heal();
  volume.disk().set_hook(nullptr);
  EXPECT_EQ(was_marked, true);
}

TEST_F(Rot, ThatIsForgedInAMirrorIsFoundByVerifying) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  store::MirrorRules verifying = rules();
  verifying.verifies = true;
  volume.core().volume().chunk_reader().distrust_checksums();
  EXPECT_THAT(failure_of([&] { mirror(verifying); }), HasSubstr("has lost data"));
}

TEST_F(Rot, ThatIsForgedInADeltaIsFoundThoughOnlyTheMirrorHasItsBase) {
  for (const bool is_forged : {false, true}) {
    const Bytes text = random_bytes(1000, is_forged ? 1 : 2);
    volume.write("/base", text);
    volume.sync();
    volume.core().volume().seal_and_commit();
    volume.write("/delta", text_bytes(1000, is_forged ? 3 : 4));
    volume.sync();
    const store::Chunk base = volume.chunks_of("/base").at(0);
    const store::Chunk chunk = volume.chunks_of("/delta").at(0);
    const Bytes frame =
        store::compress(is_forged ? text : volume.read("/delta"), text, 3, 2000).value();
    store::Room room = volume.core().admit({chunk.length});
    volume.core().volume().chunk_writer().replace(room, chunk,
                                                  {.address = chunk.address,
                                                   .codec = store::Codec::kDelta,
                                                   .chunk_length = chunk.length,
                                                   .base = base.address,
                                                   .payload = frame},
                                                  base.id);
    mirror();
    volume.remove("/delta");
    volume.remove("/base");
    volume.gc();
    mirror();
    EXPECT_EQ(verify().lost_objects, is_forged ? 1 : 0);
  }
}

TEST_F(Rot, ThatIsForgedInStoreIsNotSentAndANewCopyCuresIt) {
  add_files(0, 10);
  const Contents expected = all_of(volume);
  forge(volume, "/3", Forgery::kRaw);
  volume.core().volume().chunk_reader().distrust_checksums();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("has lost data"));
  volume.write("/3", expected.at("/3"));
  mirror();
  EXPECT_SAME(restored(), expected);
}

TEST_F(Rot, IsSuspectedInEveryStateOnceADistrustedStoreHasSent) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  store::MirrorRules encrypted = rules();
  encrypted.is_encrypted = true;
  const int64_t first_s = mirror(encrypted).at_s;
  volume.core().volume().chunk_reader().distrust_checksums();
  add_files(0, 1);
  mirror(encrypted);

  TestVolume target;
  restore_into(target, {.at_s = first_s});
  EXPECT_EQ(error_of([&] { target.read("/file"); }), EIO);
  for (const store::AttachRules how : {kToRead, kPolitely, kByForce}) {
    TestVolume attached(bucket.options(), how);
    EXPECT_EQ(error_of([&] { attached.read("/file"); }), EIO);
  }
}

TEST_F(Rot, WithinParityDoesNotReachTheMirrorAndIsHealed) {
  add_files(0, 10);
  const Contents expected = all_of(volume);
  flip_bit(pack_of("/0"), 5000);
  mirror();
  EXPECT_SAME(restored(), expected);
  EXPECT_GT(healed_so_far(volume.core().volume()).bytes, 0);
}

TEST_F(Rot, BeyondParityLeavesTheLastStateUnlessAllowed) {
  add_files(0, 10);
  mirror();
  const Contents before = all_of(volume);
  add_files(10, 10);
  volume.damage(volume.chunks_of("/15").front());
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));
  EXPECT_SAME(restored(), before);

  store::MirrorRules allowing = rules();
  allowing.allows_damage = true;
  const store::Mirrored done = mirror(allowing);
  EXPECT_EQ(done.damaged_packs, 1);
  EXPECT_LT(done.sent_bytes, 2 * kFileBytes);
  TestVolume target;
  EXPECT_EQ(restore_into(target, {.may_go_back = true, .expects_encryption = false}).damaged_packs,
            1);
  EXPECT_EQ(target.read("/16"), random_bytes(kFileBytes, 16));
  EXPECT_EQ(error_of([&] { target.read("/15"); }), EIO);

  volume.write("/again", random_bytes(kFileBytes, 15));
  EXPECT_EQ(mirror().damaged_packs, 0);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, KeepsAFullPlaceFromGivingUpTheLastCopy) {
  add_files(0, 10);
  const Contents lost = all_of(volume);
  mirror();
  remove_files(0, 10, 1);
  mirror();
  now_s += 30 * kDay;
  add_files(10, 10);
  add_files(0, 10);
  lose(pack_of("/0"));
  const store::MirrorRules full = rules([](Request request, const std::string&) {
    return request == Request::kPut ? Fate::kOverQuota : Fate::kServed;
  });
  EXPECT_THAT(message_of([&] { mirror(full); }), HasSubstr("STORE is damaged"));
  heal();
  EXPECT_EQ(error_of([&] { EXPECT_SAME(volume.read("/3"), lost.at("/3")); }), 0);
}

TEST_F(Rot, ThatARepairHasLeftWithNoRowIsALossToo) {
  add_files(0, 10);
  const Contents before = all_of(volume);
  const int64_t then_s = mirror().at_s;
  const Path pack = pack_of("/0");
  volume.close();
  remove(pack);
  remove(TestVolume::parity_file(pack));
  volume.run_sql("DELETE FROM chunks");
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged);
  volume.open();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));

  store::MirrorRules allowing = rules();
  allowing.allows_damage = true;
  for (int run = 0; run < 2; ++run, now_s += 30 * kDay) {
    EXPECT_EQ(mirror(allowing).damaged_packs, 1);
  }
  EXPECT_SAME(restored(then_s), before);
  TestVolume target;
  EXPECT_EQ(restore_into(target).damaged_packs, 1);

  remove_files(0, 10, 1);
  EXPECT_EQ(mirror().damaged_packs, 0);
}

TEST_F(Rot, ThatARepairHasLeftWithNoPackIsALossToo) {
  add_files(0, 10);
  mirror();
  const Path pack = pack_of("/0");
  volume.close();
  remove(pack);
  remove(TestVolume::parity_file(pack));
  volume.run_sql("DELETE FROM packs");
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged);
  volume.open();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));
  remove_files(0, 10, 1);
  EXPECT_EQ(mirror().damaged_packs, 0);
}

TEST_F(Rot, InThePackThatWasOpenAtACrashIsALossUntilItsFileIsDeleted) {
  add_files(0, 5);
  volume.sync();
  const store::Chunk chunk = volume.chunks_of("/2").front();
  volume.crash();
  flip_bit(volume.layout().open_pack(chunk.place.pack), chunk.place.offset + 100);
  volume.open();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));
  volume.remove("/2");
  EXPECT_EQ(mirror().damaged_packs, 0);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, AtTheEndOfAnOpenPackIsALossAfterARepairToo) {
  add_files(0, 5);
  volume.sync();
  const store::Chunk chunk = volume.chunks_of("/4").back();
  volume.crash();
  resize_file(volume.layout().open_pack(chunk.place.pack), chunk.place.offset + 10);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged);
  volume.open();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));
  remove_files(0, 5, 1);
  EXPECT_EQ(mirror().damaged_packs, 0);
}

TEST_F(Rot, AtBothEndsIsALossOnceAHealOrARestoreHasMetIt) {
  add_files(0, 10);
  mirror();
  garble(bucket.names("packs/").at(0));
  lose(pack_of("/0"));
  heal();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("--allow-damage"));
  TestVolume target;
  restore_into(target, {.may_go_back = true, .expects_encryption = false});
  EXPECT_THAT(failure_of([&] { mirror_from(target, rules()); }), HasSubstr("--allow-damage"));
}

TEST_F(Rot, ThatARunHasFoundInTheMirrorIsRememberedUntilItIsMended) {
  add_files(0, 10);
  mirror();
  garble(bucket.names("packs/").at(0));
  store::MirrorRules full = rules([](Request request, const std::string&) {
    return request == Request::kPut ? Fate::kOverQuota : Fate::kServed;
  });
  full.verifies = true;
  EXPECT_THROW(mirror(full), store::OverQuota);
  EXPECT_EQ(mirror().replaced_objects, 1);
  EXPECT_EQ(mirror().replaced_objects, 0);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, InARecordThatNothingNeedsStopsNoRun) {
  volume.filesystem().change_settings([](store::Format& format) { format.set_parity(0); });
  add_files(0, 9);
  volume.write("/small", random_bytes(100, 99));
  add_files(9, 1);
  const store::Chunk small = volume.chunks_of("/small").front();
  volume.remove("/small");
  volume.gc();
  flip_bit(pack_of("/0"), small.place.offset + 80);
  mirror();
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, InASpareCopyIsNotSent) {
  add_files(0, 10);
  volume.checkpoint();
  for (const store::SpareCopy& copy : store::list_copies(volume.layout().backups())) {
    flip_bit(copy.path, file_size(copy.path) / 2);
  }
  mirror();
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, LostPacksComeBackAndLittleElseIsFetched) {
  volume.write("/base", text_bytes(60'000, 1));
  add_files(0, 100);
  volume.write("/similar", edited(text_bytes(60'000, 1), 3000, 2));
  mirror();
  const Contents expected = all_of(volume);
  uint64_t lost_bytes = 0;
  for (const char* path : {"/base", "/55"}) {
    lost_bytes += file_size(pack_of(path));
    lose(pack_of(path));
  }
  EXPECT_EQ(heal(), lost_bytes);
  expect_whole(expected);
  EXPECT_TRUE(exists(TestVolume::parity_file(pack_of("/55"))));
}

TEST_F(Rot, SoDoThoseThatWereMadeByRepackingBeforeOrSinceTheLastRun) {
  volume.write("/similar", text_bytes(60'000, 1));
  add_files(0, 60);
  volume.write("/delta", edited(text_bytes(60'000, 1), 3000, 2));
  mirror();
  for (const int first : {0, 1}) {
    remove_files(first, 60, 4);
    if (first == 0) {
      mirror();
    }
    const Contents expected = all_of(volume);
    lose(pack_of("/delta"));
    heal();
    expect_whole(expected);
  }
}

TEST_F(Rot, AnOldPackServesWithoutItsTableOfContents) {
  add_files(0, 10);
  mirror();
  remove_files(0, 10, 3);
  const Contents expected = all_of(volume);
  const std::string old = bucket.names("packs/").at(0);
  bucket.change([&](TestBucket::Objects& objects) { objects.at(old).back() ^= 1; });
  lose(pack_of("/1"));
  heal();
  expect_whole(expected);
}

TEST_F(Rot, SalvagingKeepsWhatAnEarlierTryHasFetched) {
  add_files(0, 10);
  mirror();
  const std::string first = bucket.names("packs/").at(0);
  add_files(10, 10);
  mirror();
  remove_files(10, 20, 2);
  const int64_t last_s = mirror().at_s;
  bucket.change([&](TestBucket::Objects& objects) { objects.erase(first); });
  const TestBucket::Objects lacking_one = bucket.objects();
  for (const auto& [name, bytes] : lacking_one) {
    if (name.starts_with("log/") || name == bucket.names("catalogs/").at(0)) {
      continue;
    }
    SCOPED_TRACE(name);
    bucket.change([&](TestBucket::Objects& objects) { objects = lacking_one; });
    TestVolume target;
    EXPECT_THAT(message_of([&] { restore_into(target); }), HasSubstr("has lost packs"));
    garble(name);
    restore_into(target, {.may_go_back = true, .expects_encryption = false, .at_s = last_s});
    EXPECT_FALSE(target.exists("/10"));
    EXPECT_SAME(target.read("/11"), random_bytes(kFileBytes, 11));
  }
}

TEST_F(Rot, APackThatIsDamagedAtBothEndsIsPiecedTogether) {
  add_files(0, 10);
  mirror();
  const Contents expected = all_of(volume);
  garble(bucket.names("packs/").at(0));
  volume.damage(volume.chunks_of("/0").front());
  heal();
  expect_whole(expected);
}

TEST_F(Rot, EachObjectThatIsGarbledOrLostIsReplaced) {
  add_files(0, 30);
  store::MirrorRules keeping_none = rules();
  keeping_none.keep_days = 0;
  mirror();
  remove_files(0, 30, 3);
  add_files(39, 1);
  mirror(keeping_none);
  mirror();
  const TestBucket::Objects whole = bucket.objects();
  for (const auto& [name, bytes] : whole) {
    for (const bool is_lost : {false, true}) {
      SCOPED_TRACE(name);
      bucket.change([&, name = name](TestBucket::Objects& objects) {
        objects = whole;
        objects.erase(is_lost ? name : "");
      });
      if (!is_lost) {
        garble(name);
      }
      is_lost ? mirror() : verify();
      EXPECT_SAME(restored(), all_of(volume));
    }
  }
}

TEST_F(Rot, AnEntryThatCannotBeReadForOneRunCostsNoState) {
  add_files(0, 10);
  mirror();
  add_files(10, 10);
  const Contents precious = all_of(volume);
  const int64_t then_s = mirror().at_s;
  remove_files(10, 20, 1);
  const std::string entry = bucket.names("log/").back();
  garble(entry);
  mirror();
  EXPECT_EQ(verify().lost_objects, 1);
  garble(entry);
  EXPECT_SAME(restored(then_s), precious);
}

TEST_F(Rot, NoStateIsBuiltOnADamagedCopyOfTheCatalog) {
  add_files(0, 30);
  mirror();
  garble(bucket.names("catalogs/").at(0));
  add_files(30, 1);
  EXPECT_EQ(mirror().replaced_objects, 1);
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, ADamagedListOfMovesIsNotPassedOverInSilenceAndIsReplaced) {
  add_files(0, 10);
  mirror();
  remove_files(0, 10, 2);
  mirror();
  store::Dest dest(location(), bucket.options(), false);
  const store::Digest inventory = dest.newest().value().mirror.value().inventory.value();
  garble(store::mirror_object(get_inventory(dest.vault(), inventory).stand_ins.at(0).moves));
  EXPECT_THAT(message_of([&] { restored(); }), HasSubstr("--salvage does without"));
  const TempDirectory reader;
  EXPECT_EQ(attach_volume(reader.path(), location(),
                          {.may_go_back = true, .expects_encryption = false, .only_reads = true},
                          {.remote = bucket.options()}, unwatched)
                .damaged_packs,
            1);
  mirror();
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Rot, ChunksThatNothingNeedsDoNotKeepALostPackInUse) {
  add_files(0, 10);
  mirror();
  remove_files(0, 10, 5);
  add_files(10, 1);
  volume.gc();
  volume.remove("/10");
  lose(pack_of("/2"));
  heal();
  EXPECT_EQ(scrub().text, "");
}

TEST_F(Rot, VerifyingTellsWhatItHasReplacedAndWhatItCouldNot) {
  add_files(0, 10);
  mirror();
  const std::string old_pack = bucket.names("packs/").at(0);
  remove_files(0, 10, 1);
  add_files(10, 10);
  mirror();
  EXPECT_EQ(verify().replaced_objects + verify().lost_objects, 0);
  for (const std::string& name : bucket.names("packs/")) {
    garble(name);
  }
  const store::Mirrored done = verify();
  EXPECT_EQ(done.replaced_objects, 1);
  EXPECT_EQ(done.lost_objects, 1);
}

}  // namespace
}  // namespace dedupfs::test
