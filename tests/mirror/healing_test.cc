#include "store/remote/inventory.h"
#include "tests/mirror/rot.h"

// Damage that one end mends from the other.
namespace dedupfs::test {
namespace {

TEST_F(Rot, WithinParityDoesNotReachTheMirrorAndIsHealed) {
  add_files(0, 10);
  const Contents expected = all_of(volume);
  flip_bit(pack_of("/0"), 5000);
  mirror();
  EXPECT_SAME(restored(), expected);
  EXPECT_GT(healed_so_far(volume.core().volume()).bytes, 0);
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
