#include "tests/mirror/rot.h"

// Runs from a STORE that has lost data.
namespace dedupfs::test {
namespace {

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
  lose_with_rows(pack_of("/0"), "DELETE FROM chunks");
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
  lose_with_rows(pack_of("/0"), "DELETE FROM packs");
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

}  // namespace
}  // namespace dedupfs::test
