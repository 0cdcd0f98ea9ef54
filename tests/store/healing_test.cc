#include "store/reclaim/healing.h"

#include <gmock/gmock.h>

#include <future>
#include <random>

#include "store/reclaim/sweep.h"
#include "store/volume/parity_of.h"
#include "store/volume/upgrade.h"
#include "tests/store/rot.h"

// Damage that parity can undo.
namespace dedupfs::test {
namespace {

using store::Access;
using store::kSectorBytes;

store::Format with_parity(int percent) {
  store::Format format = small_chunks();
  format.set_parity(percent);
  return format;
}

// A closed volume with one pack of 56 sectors, and 6 of parity.
class RottingPack : public testing::Test {
 protected:
  RottingPack() {
    volume.write("/noise", random_bytes(200'000, 1));
    volume.sync();
    volume.write("/similar", edited(random_bytes(200'000, 1), 3000, 2));
    contents = volume.contents();
    volume.reopen();
    pack = volume.pack_file(volume.chunks_of("/noise").at(0));
    volume.close();
    sound = {{pack, load(pack)}, {parity(), load(parity())}};
  }

  Path parity() const { return TestVolume::parity_file(pack); }
  uint64_t healed_bytes() { return healed_so_far(volume.core().volume()).bytes; }

  void expect_sound_files() {
    for (const auto& [path, bytes] : sound) {
      EXPECT_TRUE(load(path) == bytes) << path;
    }
  }

  TestVolume volume{with_parity(10)};
  Contents contents;
  Path pack;
  std::map<Path, Bytes> sound;
};

class HealingOf : public RottingPack, public testing::WithParamInterface<std::string> {
 protected:
  void harm() {
    const std::string& kind = GetParam();
    if (kind == "zeros") {
      zero(pack, 10'000, 4 * kSectorBytes);
    } else if (kind == "bit") {
      flip_bit(pack, 0);
    } else if (kind == "tail") {
      resize_file(pack, file_size(pack) - 5 * kSectorBytes);
    } else {
      volume.disk().make_unreadable(pack, 50'000);
    }
  }
};

TEST_P(HealingOf, AReadOnlyVolumeReadsRightAndChangesNothing) {
  harm();
  const auto before = load_tree(volume.layout().root);
  volume.open(Access::kReadOnly);
  EXPECT_EQ(volume.contents(), contents);
  EXPECT_THAT(scrubbed(volume, Access::kReadOnly).text, HasSubstr("parity gives back all of it"));
  EXPECT_THAT(volume.logged(), HasSubstr("from its parity"));
  EXPECT_GT(healed_bytes(), 0);
  volume.close();
  EXPECT_TRUE(load_tree(volume.layout().root) == before);
}

TEST_P(HealingOf, AReadHasThePackRewritten) {
  harm();
  volume.open();
  EXPECT_EQ(volume.contents(), contents);
  const uint64_t healed = healed_bytes();
  volume.expect_clean();
  expect_sound_files();
  EXPECT_EQ(healed_bytes(), healed);
}

TEST_P(HealingOf, AScrubHealsItTimeAndAgain) {
  for (int times = 1; times <= 2; ++times) {
    harm();
    volume.open();
    const uint64_t before = healed_bytes();
    const Report report = scrubbed(volume);
    EXPECT_THAT(report.text, testing::MatchesRegex("healed [0-9]+ bytes of pack [^\n]*\n"));
    EXPECT_GT(healed_bytes(), before);
    expect_sound_files();
    volume.expect_clean();
    volume.close();
  }
}

TEST_P(HealingOf, SoDoesARepairThoughTheChunksHaveNoRows) {
  for (const bool loses_rows : {false, true}) {
    harm();
    if (loses_rows) {
      volume.run_sql("DELETE FROM chunks; DELETE FROM packs");
    } else {
      EXPECT_THAT(volume.fsck().damaged_paths(), testing::IsEmpty());
    }
    const Report report = volume.fsck(Mandate::kFull);
    EXPECT_EQ(report.outcome, Outcome::kRepaired) << report.text;
    expect_sound_files();
    volume.expect_clean();
    EXPECT_EQ(volume.contents(), contents);
    volume.close();
  }
}

INSTANTIATE_TEST_SUITE_P(Damage, HealingOf, testing::Values("zeros", "bit", "tail", "unreadable"));

TEST_F(RottingPack, DamagedAndMissingParityIsRenewed) {
  for (const bool by_scrub : {false, true}) {
    for (const bool is_missing : {false, true}) {
      is_missing ? void(remove(parity())) : flip_bit(parity(), 5000);
      EXPECT_EQ(volume.fsck().outcome, is_missing ? Outcome::kClean : Outcome::kDamaged);
      if (by_scrub) {
        volume.open();
        EXPECT_THAT(scrubbed(volume).text, HasSubstr("the parity of"));
        volume.close();
      } else {
        EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
      }
      expect_sound_files();
    }
  }
}

class PackBeyondItsParity : public RottingPack {
 protected:
  PackBeyondItsParity() {
    zero(pack, 10 * kSectorBytes, 8 * kSectorBytes);
    volume.open();
  }

  void expect_the_rest_moved() {
    const Path moved = volume.pack_file(volume.chunks_of("/noise").at(0));
    EXPECT_NE(moved, pack);
    EXPECT_TRUE(exists(TestVolume::parity_file(moved)));
    volume.write("/again", contents["/noise"]);
    volume.gc();
    EXPECT_FALSE(exists(pack));
    volume.expect_clean();
  }
};

TEST_F(PackBeyondItsParity, AScrubGivesTheRestNewParity) {
  EXPECT_THAT(scrubbed(volume).damaged_paths(), testing::Contains("/noise"));
  expect_the_rest_moved();
}

TEST_F(PackBeyondItsParity, SoDoesARead) {
  EXPECT_EQ(error_of([&] { volume.read("/noise"); }), EIO);
  volume.reclaimer().tidy(unwatched);
  expect_the_rest_moved();
}

TEST_F(PackBeyondItsParity, ButNotWithTheRoomThatDeletingNeeds) {
  volume.core().volume().trim();
  volume.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kAllocate && path.ends_with("reserve") ? ENOSPC : 0;
  });
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("no room"));
  EXPECT_EQ(volume.pack_file(volume.chunks_of("/noise").at(0)), pack);
  volume.disk().set_hook(nullptr);
  volume.reopen();
  volume.reclaimer().tidy(unwatched);
  expect_the_rest_moved();
}

TEST_F(PackBeyondItsParity, WhileItWaitsForRoomLaterPacksGetTheirParity) {
  volume.write("/later", random_bytes(5 * kMiB, 9));
  volume.reopen();
  const Path later = TestVolume::parity_file(volume.pack_file(volume.chunks_of("/later").at(0)));
  remove(parity());
  remove(later);
  volume.core().volume().trim();
  volume.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kAllocate && path.ends_with("reserve") ? ENOSPC : 0;
  });
  renew_all_parity(volume.core().volume(), unwatched);
  volume.disk().set_hook(nullptr);
  EXPECT_EQ(volume.pack_file(volume.chunks_of("/noise").at(0)), pack);
  EXPECT_TRUE(exists(later));
}

TEST_F(RottingPack, ARepairThatCannotRenewParityHasNotRepaired) {
  remove(parity());
  volume.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path.ends_with(".parity.new") ? EIO : 0;
  });
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  volume.disk().set_hook(nullptr);
}

TEST_F(RottingPack, OneThatCannotBeRewrittenStopsNoWork) {
  flip_bit(pack, 100);
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path == pack.native() + ".new" ? EIO : 0;
  });
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kDamaged);
  volume.open();
  EXPECT_EQ(volume.contents(), contents);
  volume.reclaimer().tidy(unwatched);
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("cannot write"));
  volume.disk().set_hook(nullptr);
  volume.expect_clean();
}

TEST_F(RottingPack, OneWhoseFilesCannotBeReplacedGivesWayToANewPack) {
  flip_bit(parity(), 100);
  volume.open();
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kRename && path.starts_with(pack.native()) ? EUCLEAN : 0;
  });
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("moved what can be read"));
  volume.disk().set_hook(nullptr);
  EXPECT_NE(volume.pack_file(volume.chunks_of("/noise").at(0)), pack);
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), contents);
}

TEST(MisdirectedWrite, IsHealedThoughEveryRecordIsIntact) {
  TestVolume volume;
  for (int number = 0; number < 32; ++number) {
    volume.write("/" + std::to_string(number), random_bytes(451, number));
  }
  const Contents contents = volume.contents();
  volume.reopen();
  const store::Chunk chunk = volume.chunks_of("/0").at(0);
  ASSERT_EQ(kSectorBytes % chunk.place.length, 0);
  const Path pack = volume.pack_file(chunk);
  volume.close();
  Bytes bytes = load(pack);
  std::copy_n(&bytes[kSectorBytes], kSectorBytes, &bytes[2 * kSectorBytes]);
  save(pack, bytes);
  volume.open(Access::kReadOnly);
  EXPECT_EQ(volume.contents(), contents);
  volume.close();
  volume.open();
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("healed 4096 bytes of pack"));
  volume.expect_clean();
}

TEST_F(RottingPack, ASoundOneGetsParityThoughItIsNotedAsDamaged) {
  remove(parity());
  volume.run_sql("INSERT INTO damaged_packs SELECT id FROM packs");
  volume.open();
  volume.gc();
  expect_sound_files();
}

TEST_F(RottingPack, DamageToWhatIsDeletedCountsToo) {
  volume.open();
  const store::Chunk deleted = volume.chunks_of("/similar").at(5);
  volume.remove("/similar");
  volume.core().lifetimes().remove_orphans();
  sweep_chunks(volume.core().volume(), unwatched);
  volume.close();
  remove(parity());
  flip_bit(pack, deleted.place.offset);
  EXPECT_EQ(volume.fsck(Mandate::kFull).outcome, Outcome::kRepaired);
  volume.open();
  const Path moved = volume.pack_file(volume.chunks_of("/noise").at(0));
  EXPECT_NE(moved, pack);
  EXPECT_TRUE(exists(TestVolume::parity_file(moved)));
}

TEST_F(RottingPack, WhatARepackRebuildsStaysCounted) {
  flip_bit(pack, 100);
  volume.open();
  volume.write("/other", random_bytes(1000, 5));
  volume.gc();
  EXPECT_FALSE(exists(pack));
  volume.reopen();
  EXPECT_EQ(healed_bytes(), kSectorBytes);
}

TEST_F(RottingPack, NoPlaceOfAnEarlierSettingIsTrusted) {
  volume.run_sql("INSERT INTO counters VALUES ('parity_up_to', 256), ('parity_percent', 10)");
  volume.open();
  const auto set = [&](int percent) {
    volume.filesystem().change_settings([&](store::Format& format) { format.set_parity(percent); });
  };
  set(0);
  scrubbed(volume);
  set(10);
  volume.reclaimer().tidy(unwatched);
  expect_sound_files();
}

TEST_F(RottingPack, WithNoRoomThePackIsStillReadAndTheScrubSaysSo) {
  flip_bit(pack, 100);
  volume.open();
  volume.disk().set_hook([](TestDisk::Call call, const std::string& path) {
    return call == TestDisk::Call::kWrite && path.ends_with(".new") ? ENOSPC : 0;
  });
  EXPECT_THAT(scrubbed(volume).text, HasSubstr("no room"));
  EXPECT_EQ(volume.contents(), contents);
  EXPECT_FALSE(exists(Path(pack.native() + ".new")));
  volume.disk().set_hook(nullptr);
  volume.expect_clean();
}

TEST_F(RottingPack, AReadBesideTheRewritingSucceeds) {
  flip_bit(pack, 100);
  volume.open();
  const store::Chunk chunk = volume.core().volume().catalog().read()->chunks.list({}, 1).at(0);
  std::future<Bytes> reading;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    if (call == TestDisk::Call::kSync && path.ends_with(".new")) {
      reading = std::async([&] { return volume.core().volume().chunk_reader().read(chunk.id); });
      reading.wait_for(std::chrono::milliseconds(100));
    }
    return 0;
  });
  const store::Pack row = volume.core().read()->packs.find(chunk.place.pack).value();
  heal_pack(volume.core().volume(), row);
  EXPECT_EQ(store::sha256(reading.get()), chunk.address);
  volume.disk().set_hook(nullptr);
  volume.gc();
  EXPECT_FALSE(volume.core().read()->packs.has_damaged_in_use());
}

// Each chunk is right or fails, and fails only if damage has touched it or its base.
TEST_F(RottingPack, NoPatternOfDamageGivesAWrongByte) {
  volume.open();
  std::vector<std::pair<store::Chunk, Bytes>> chunks;
  for (const store::Chunk& chunk : volume.core().volume().catalog().read()->chunks.list({}, 1000)) {
    chunks.emplace_back(chunk, Bytes());
  }
  for (auto& [chunk, bytes] : chunks) {
    bytes = volume.core().volume().chunk_reader().read(chunk.id);
  }
  volume.close();
  const Log silent = [](std::string_view) {};
  store::Catalog catalog(volume.disk(), volume.layout().catalog(), Access::kReadOnly, kMiB,
                         store::Catalog::Caching::kOn, silent);
  int beyond = 0;
  for (uint64_t seed = 0; seed < 10'000; ++seed) {
    std::mt19937_64 random(seed);
    std::map<Path, Bytes> files = sound;
    const size_t sectors = 1 + random() % 10;
    for (size_t hit = 0; hit < sectors; ++hit) {
      Bytes& bytes = files[random() % 4 == 0 ? parity() : pack];
      const size_t at = random() % bytes.size();
      const size_t start = at / kSectorBytes * kSectorBytes;
      const size_t length = std::min(kSectorBytes, bytes.size() - start);
      if (const uint64_t kind = random() % 4; kind == 0) {
        bytes[at] ^= static_cast<uint8_t>(1 << random() % 8);
      } else if (kind == 1) {
        std::fill_n(&bytes[start], length, 0);
      } else if (kind == 2) {
        std::memcpy(&bytes[start], &sound[pack][random() % 40 * kSectorBytes], length);
      } else {
        bytes.resize(std::max<size_t>(1, (bytes.size() - 1) / kSectorBytes * kSectorBytes));
      }
    }
    for (const auto& [path, bytes] : files) {
      save(path, bytes);
    }
    const auto is_touched = [&](const store::Chunk& chunk) {
      return as_text(files[pack])
                 .substr(std::min<size_t>(chunk.place.offset, files[pack].size()),
                         chunk.place.length) !=
             as_text(sound[pack]).substr(chunk.place.offset, chunk.place.length);
    };
    store::ParityDirectory directory(
        {volume.disk(), volume.disk(), volume.layout(), Access::kReadOnly, silent}, 10);
    store::ChunkReader reader(catalog, volume.disk(), volume.layout(), directory);
    bool has_failed = false;
    for (const auto& [chunk, bytes] : chunks) {
      const bool may_fail =
          is_touched(chunk) ||
          (chunk.is_delta() && is_touched(catalog.read()->chunks.get(chunk.base)));
      if (may_fail || random() % 32 == 0) {
        Bytes read;
        const ChunkId id = chunk.id;
        const int error = error_of([&] { read = reader.read(id); });
        ASSERT_TRUE(error == 0 ? read == bytes : error == EIO && may_fail && sectors > 6) << seed;
        has_failed = has_failed || error != 0;
      }
    }
    beyond += has_failed ? 1 : 0;
  }
  EXPECT_GT(beyond, 1000);
}

TEST_F(RottingPack, PacksFollowTheSettingUnderGc) {
  volume.open();
  for (const int percent : {30, 0, 10}) {
    volume.filesystem().change_settings([&](store::Format& format) { format.set_parity(percent); });
    volume.gc();
    EXPECT_EQ(
        exists(parity()) ? file_size(parity()) : 0,
        percent == 0 ? 0 : store::ParityShape::of(file_size(pack), false, percent).file_bytes());
  }
  expect_sound_files();
}

TEST_F(RottingPack, ParityGoesWithItsPackWhoeverRemovesThat) {
  const std::string other = pack.filename().native().substr(0, 2) + std::string(62, '0');
  save(TestVolume::parity_file(pack.parent_path() / other), sound[parity()]);
  volume.open();
  volume.remove("/noise");
  volume.remove("/similar");
  volume.gc();
  EXPECT_FALSE(exists(pack.parent_path()));
}

TEST(Upgrade, TurnsParityOn) {
  store::Format old = small_chunks();
  old.features.clear();
  TestVolume volume(old);
  volume.write("/file", random_bytes(5000, 1));
  volume.reopen();
  const Path parity = TestVolume::parity_file(volume.pack_file(volume.chunks_of("/file").at(0)));
  volume.gc();
  volume.close();
  EXPECT_FALSE(exists(parity));
  EXPECT_FALSE(exists(volume.layout().page_sum()));
  upgrade_volume(volume.layout().root, volume.options());
  volume.open();
  volume.reclaimer().tidy(unwatched);
  EXPECT_TRUE(exists(parity));
  volume.close();
  EXPECT_TRUE(exists(volume.layout().page_sum()));
}

TEST(IdlePack, IsSealedAndGetsItsParity) {
  TestVolume volume;
  volume.close();
  volume.open_with_upkeep(std::chrono::milliseconds(10));
  volume.write("/file", random_bytes(1000, 1));
  volume.sync();
  const store::Chunk chunk = volume.chunks_of("/file").at(0);
  const auto has_parity = [&] { return exists(TestVolume::parity_file(volume.pack_file(chunk))); };
  for (int looks = 0; looks < 6000 && !has_parity(); ++looks) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  EXPECT_TRUE(has_parity());
}

TEST(SmallPacks, AreMergedByGcAndUnaskedWhenThereAreMany) {
  TestVolume volume;
  for (int mounts = 1; mounts <= 20; ++mounts) {
    volume.write("/" + std::to_string(mounts), random_bytes(1000, mounts));
    volume.reopen();
    volume.reclaimer().tidy(unwatched);
    volume.reclaimer().copy_then_remove_packs(unwatched);
    EXPECT_EQ(volume.totals().packs, mounts < 16 ? mounts : mounts - 15);
  }
  const Contents contents = volume.contents();
  volume.gc();
  EXPECT_EQ(volume.totals().packs, 1);
  EXPECT_TRUE(exists(TestVolume::parity_file(volume.pack_file(volume.chunks_of("/1").at(0)))));
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), contents);
}

}  // namespace
}  // namespace dedupfs::test
