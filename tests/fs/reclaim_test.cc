#include <gtest/gtest.h>

#include <future>
#include <random>

#include "fs/versions/snapshots.h"
#include "store/reclaim/sweep.h"
#include "store/volume/spare_copies.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

TEST(Reclaiming, RepacksAsForecastAndLeavesNoGarbage) {
  TestVolume volume;
  for (int file = 0; file < 40; ++file) {
    volume.write('/' + std::to_string(file), random_bytes(50'000, file));
  }
  volume.reopen();
  for (int file = 0; file < 40; file += 2) {
    volume.remove('/' + std::to_string(file));
  }
  const Contents survivors = volume.contents();
  volume.close();
  volume.open(store::Access::kReadOnly);
  const int64_t before = volume.totals().record_bytes;
  const uint64_t forecast = volume.filesystem().reclaimer().forecast(unwatched);
  volume.reopen();
  volume.gc();
  const store::Totals after = volume.totals();
  EXPECT_EQ(after.record_bytes, after.stored_bytes);
  EXPECT_EQ(before - after.record_bytes, forecast);
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), survivors);
}

TEST(Reclaiming, AnOpenOrphanStaysUntilItIsClosedOrTheMountEnds) {
  TestVolume volume;
  const Bytes bytes = random_bytes(500'000, 1);
  {
    Handle file = volume.open_file("/file");
    file->write(0, bytes);
    volume.remove("/file");
    volume.gc();
    EXPECT_TRUE(file->read(0, bytes.size()).joined() == bytes);
    volume.core().lifetimes().hold(file.node());
  }
  volume.sync();
  volume.crash();
  volume.expect_clean();
  volume.gc();
  EXPECT_EQ(volume.totals().record_bytes, 0);
}

TEST(Reclaiming, APinnedChunkSurvivesUntilItsExtentComes) {
  TestVolume volume;
  const Bytes bytes = random_bytes(1000, 1);
  volume.write("/file", bytes);
  volume.sync();
  const store::Pin pin = volume.put(bytes);
  volume.remove("/file");
  volume.gc();
  EXPECT_EQ(volume.core().volume().chunk_reader().read(pin.chunk()), bytes);
}

TEST(Reclaiming, ABaseSurvivesWhileAWriterEncodesAgainstIt) {
  TestVolume volume;
  const Bytes similar = edited(random_bytes(2000, 1), 2000, 2);
  volume.write("/base", random_bytes(2000, 1));
  volume.reopen();
  const ChunkId base = volume.chunks_of("/base").front().id;

  std::promise<void> paused;
  std::promise<void> resume;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    if (call == TestDisk::Call::kWrite && path.find("/open/") != std::string::npos) {
      volume.disk().set_hook(nullptr);
      paused.set_value();
      resume.get_future().wait();
    }
    return 0;
  });
  // The file stays open, since a removal would wait for a closed one.
  std::thread writer([&] {
    Handle file = volume.open_file("/delta");
    file->write(0, similar);
    file->sync();
  });
  paused.get_future().wait();
  volume.remove("/base");
  volume.core().lifetimes().remove_orphans();
  sweep_chunks(volume.core().volume(), unwatched);
  resume.set_value();
  writer.join();

  EXPECT_EQ(volume.chunks_of("/delta").front().base, base);
  volume.expect_clean();
  EXPECT_EQ(volume.read("/delta"), similar);
}

TEST(Reclaiming, DeltasAreEncodedAnewWhenThatFreesMuchOfADeadBase) {
  TestVolume volume(store::new_format());
  Bytes second = random_bytes(30'000, 1);
  volume.write("/first", second);
  volume.sync();
  const Bytes change = random_bytes(3000, 2);
  std::copy(change.begin(), change.end(), second.begin());
  const Contents later = {{"/second", second}, {"/third", edited(second, 10'000, 3)}};
  for (const auto& [path, bytes] : later) {
    volume.write(path, bytes);
  }
  ASSERT_EQ(volume.totals().delta_chunks, 2);
  volume.remove("/first");
  volume.gc();
  EXPECT_LT(volume.totals().record_bytes, 31'000);
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), later);
}

TEST(Reclaiming, AFragmentedFileIsCutAfreshAndKeepsItsTimes) {
  TestVolume volume(store::new_format());
  Bytes bytes = random_bytes(6 * kMiB, 1);
  volume.write("/file", bytes);
  std::mt19937_64 random(2);
  for (int round = 0; round < 6; ++round) {
    Handle file = volume.open_file("/file");
    for (int write = 0; write < 300; ++write) {
      const size_t offset = random() % (bytes.size() / 4096) * 4096;
      const Bytes block = random_bytes(4096, random());
      file->write(offset, block);
      std::copy(block.begin(), block.end(), &bytes[offset]);
    }
  }
  const fs::Inode before = volume.inode("/file");
  volume.gc();
  EXPECT_EQ(volume.inode("/file").mtime, before.mtime);
  EXPECT_EQ(volume.inode("/file").ctime, before.ctime);
  EXPECT_LT(volume.totals().record_bytes, bytes.size() * 105 / 100);
  volume.write("/copy", bytes);
  EXPECT_EQ(volume.totals().unique_bytes, bytes.size());
  volume.expect_clean();
  EXPECT_TRUE(volume.read("/file") == bytes);
}

TEST(Reclaiming, NoPackGoesBeforeASpareCopyThatDoesWithoutIt) {
  TestVolume volume;
  volume.write("/file", random_bytes(50'000, 1));
  volume.reopen();
  const Path pack = volume.pack_file(volume.chunks_of("/file").front());
  const int64_t old_copy = store::list_copies(volume.layout().backups()).front().commit;
  volume.remove("/file");
  volume.core().lifetimes().remove_orphans();
  volume.filesystem().reclaimer().tidy(unwatched);
  EXPECT_TRUE(exists(pack));

  volume.filesystem().reclaimer().copy_then_remove_packs(unwatched);
  EXPECT_FALSE(exists(pack));
  const std::vector<store::SpareCopy> copies = store::list_copies(volume.layout().backups());
  EXPECT_EQ(copies.size(), 2);
  EXPECT_GT(copies.front().commit, old_copy);
}

TEST(Reclaiming, GoesOnPastAnUnreadableSector) {
  TestVolume volume;
  volume.write("/hurt", random_bytes(50'000, 1));
  volume.reopen();
  volume.write("/gone", random_bytes(500'000, 2));
  volume.write("/hurt", random_bytes(1000, 3), 20'500);
  const store::Chunk first = volume.chunks_of("/hurt").front();
  volume.disk().make_unreadable(volume.pack_file(first), first.place.offset);
  volume.remove("/gone");
  volume.gc();
  EXPECT_LT(volume.totals().record_bytes, 60'000);
}

TEST(Reclaiming, ACommitDoesNotWaitForALongTruncate) {
  TestVolume volume;
  volume.write("/long", random_bytes(1000, 1));
  Handle other = volume.open_file("/other");
  other->write(0, bytes_of("other"));
  const fs::StoredFile being_truncated(volume.core().files(), volume.at("/long").inode);
  std::thread([&] { volume.sync(); }).join();
  EXPECT_FALSE(volume.core().volume().catalog().has_changes());
  EXPECT_EQ(volume.totals().logical_bytes, 1005);
}

TEST(Reclaiming, EachStepOfAPurgeLeavesASoundVolume) {
  TestVolume volume;
  volume.write("/file", random_bytes(1000, 1));
  fs::create_snapshot(volume.core(), "first");
  volume.write("/file", random_bytes(1000, 2));
  fs::create_snapshot(volume.core(), "second");
  fs::delete_snapshot(volume.core(), "second");
  volume.remove("/file");
  volume.gc();
  fs::delete_snapshot(volume.core(), "first");
  for (int steps = 1;; ++steps) {
    StopAfter stop(steps);
    const bool is_done =
        runs_without(ECANCELED, [&] { purge_deleted_snapshots(volume.core().volume(), stop); });
    volume.expect_clean();
    if (is_done) {
      break;
    }
  }
  EXPECT_EQ(volume.totals().chunks, 0);
}

TEST(Reclaiming, ADamagedRecordKeepsItsPack) {
  TestVolume volume;
  volume.write("/gone", random_bytes(50'000, 1));
  volume.write("/hurt", random_bytes(1000, 2));
  volume.write("/fine", random_bytes(1000, 3));
  volume.reopen();
  const store::Chunk hurt = volume.chunks_of("/hurt").front();
  volume.damage(hurt);
  volume.remove("/gone");
  volume.gc();
  volume.damage(hurt);
  volume.expect_clean();
  EXPECT_EQ(volume.contents(),
            (Contents{{"/fine", random_bytes(1000, 3)}, {"/hurt", random_bytes(1000, 2)}}));
}

}  // namespace
}  // namespace dedupfs::test
