#include <gtest/gtest.h>

#include "fs/data/ranges.h"
#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"
#include "fs/versions/clone.h"
#include "fs/versions/snapshots.h"
#include "fs/versions/usage.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using fs::create_snapshot;
using fs::delete_snapshot;

TEST(Snapshots, AreReadOnlyHiddenAndNumberedApart) {
  TestVolume volume;
  volume.write("/file", bytes_of("then"));
  create_snapshot(volume.core(), "s");
  EXPECT_NE(volume.at("/.snapshots/s/file").serial(), volume.at("/file").serial());
  EXPECT_EQ(volume.at("/.snapshots/s/.."), fs::kSnapshotsNode);
  EXPECT_EQ(list(volume.core(), {}, fs::kDotDotCookie, 10, fs::Hold::kNo).size(), 1);
  const std::vector<std::function<void()>> changes = {
      [&] { volume.write("/.snapshots/s/file", bytes_of("now")); },
      [&] { volume.remove("/.snapshots/s/file"); },
      [&] { volume.remove("/.snapshots/s"); },
      [&] { volume.make("/.snapshots/t", S_IFDIR); },
      [&] { volume.rename("/.snapshots", "/moved"); },
      [&] { volume.rename("/file", "/.snapshots/s/file"); },
      [&] { set_attributes(volume.core(), volume.at("/.snapshots/s"), {.uid = 5}); },
  };
  for (const auto& change : changes) {
    EXPECT_EQ(error_of(change), EROFS);
  }
}

TEST(Snapshots, NeedAFreeAndValidName) {
  TestVolume volume;
  create_snapshot(volume.core(), "taken");
  EXPECT_EQ(error_of([&] { create_snapshot(volume.core(), "taken"); }), EEXIST);
  for (const std::string& name :
       {std::string(), std::string(".."), std::string("a/b"), std::string(256, 'x')}) {
    EXPECT_EQ(error_of([&] { create_snapshot(volume.core(), name); }), EINVAL);
  }
  EXPECT_NE(create_snapshot(volume.core(), std::nullopt).name,
            create_snapshot(volume.core(), std::nullopt).name);
  EXPECT_EQ(error_of([&] { delete_snapshot(volume.core(), "other"); }), ENOENT);
}

TEST(Snapshots, AFileOfADeletedOneIsStaleAndNeverZeros) {
  TestVolume volume;
  volume.write("/file", random_bytes(10'000, 1));
  create_snapshot(volume.core(), "s");
  const fs::Node old = volume.at("/.snapshots/s/file");
  volume.write("/file", random_bytes(10'000, 2));
  delete_snapshot(volume.core(), "s");
  volume.gc();
  EXPECT_EQ(error_of([&] { volume.read(old, 0, 100); }), ESTALE);
  EXPECT_EQ(error_of([&] { copy_range(volume.core(), old, 0, volume.at("/file"), 0, 100); }),
            ESTALE);
}

TEST(Snapshots, ShowOneMomentOfABusyWriter) {
  TestVolume volume;
  const auto write_round = [&](uint8_t round) {
    volume.write("/first", Bytes(20'000, round));
    volume.write("/second", Bytes(20'000, round));
  };
  write_round(0);
  const std::jthread writer([&](const std::stop_token& stop) {
    for (uint8_t round = 1; !stop.stop_requested(); ++round) {
      write_round(round);
    }
  });
  for (int snapshot = 0; snapshot < 40; ++snapshot) {
    Contents seen = volume.contents("/.snapshots/" + create_snapshot(volume.core(), {}).name);
    const uint8_t round = seen["/second"][0];
    ASSERT_TRUE(seen["/second"] == Bytes(20'000, round));
    ASSERT_TRUE(seen["/first"] == seen["/second"] ||
                seen["/first"] == Bytes(20'000, static_cast<uint8_t>(round + 1)));
  }
}

void make_tree(TestVolume& volume) {
  volume.make("/tree", S_IFDIR | 0750);
  volume.make("/tree/a", S_IFDIR | 0700);
  volume.make("/tree/a/b", S_IFDIR | 0700);
  volume.write("/tree/a/b/file", random_bytes(300'000, 1));
  volume.link("/tree/a/b/file", "/tree/link");
  volume.link("/tree/a/b/file", "/outside");
}

TEST(Clone, KeepsMetadataAndMovesNoDataEvenIntoItself) {
  TestVolume volume;
  make_tree(volume);
  set_attributes(volume.core(), volume.at("/tree/a"), {.uid = 7, .mtime = fs::Timestamp{5, 6}});
  const Contents contents = volume.contents("/tree");
  const int64_t record_bytes = volume.totals().record_bytes;
  volume.clone("/tree", "/tree/a/b/copy");
  EXPECT_EQ(volume.contents("/tree/a/b/copy"), contents);
  EXPECT_EQ(volume.totals().record_bytes, record_bytes);
  EXPECT_EQ(volume.inode("/tree/a/b/copy/a").mtime, (fs::Timestamp{5, 6}));
  EXPECT_EQ(volume.inode("/tree/a/b/copy/a").uid, 7);
  EXPECT_EQ(volume.inode("/tree/a/b/copy/link").links, 2);
  volume.expect_clean();
}

class CrashAfter : public store::Progress {
 public:
  CrashAfter(TestVolume& volume, int steps) : volume_(volume), steps_(steps) {}

  // Makes the half-done work durable, and nothing after it.
  void advance(uint64_t /*bytes*/) override {
    if (steps_-- == 0) {
      volume_.core().volume().commit();
      volume_.core().volume().catalog().fail("the test crashes here");
      throw Error(ECANCELED);
    }
  }

 private:
  TestVolume& volume_;
  int steps_;
};

TEST(Clone, ACrashLeavesNoTraceOfIt) {
  TestVolume volume;
  make_tree(volume);
  const store::Totals before = volume.totals();
  for (int steps = 0; steps < 7; ++steps) {
    CrashAfter crash(volume, steps);
    ASSERT_EQ(error_of([&] { clone(volume.core(), volume.at("/tree"), {}, "copy", crash); }),
              ECANCELED);
    volume.crash();
    volume.expect_clean();
    volume.gc();
    EXPECT_FALSE(volume.exists("/copy"));
    EXPECT_EQ(volume.totals().files, before.files);
    EXPECT_EQ(volume.totals().directories, before.directories);
    EXPECT_EQ(volume.chunks_of("/outside").front().refs, 1);
  }
}

class Usage : public testing::Test {
 protected:
  fs::Usage of(const std::vector<std::string>& paths) {
    volume.sync();
    std::vector<fs::Node> nodes(paths.size());
    std::transform(paths.begin(), paths.end(), nodes.begin(),
                   [&](auto& path) { return volume.at(path); });
    return measure_usage(volume.core(), nodes, unwatched);
  }

  uint64_t freed_by(const std::function<void()>& deletion) {
    volume.gc();
    const int64_t before = volume.totals().stored_bytes;
    deletion();
    volume.gc();
    return before - volume.totals().stored_bytes;
  }

  TestVolume volume;
};

TEST_F(Usage, IsExactAmongDuplicatesAndDeltasInAnyOrder) {
  Bytes bytes = random_bytes(400'000, 1);
  for (int version = 0; version < 5; ++version) {
    volume.write('/' + std::to_string(version), bytes);
    volume.sync();
    bytes = edited(std::move(bytes), version == 0 ? 300 : 8000, version);
  }
  for (const std::string path : {"/3", "/0", "/4", "/1", "/2"}) {
    volume.gc();
    const uint64_t predicted = of({path}).exclusive_bytes;
    EXPECT_GT(predicted, 0);
    EXPECT_EQ(freed_by([&] { volume.remove(path); }), predicted) << path;
  }
}

TEST_F(Usage, AFileGoesOnlyWithItsLastName) {
  make_tree(volume);
  const uint64_t stored = volume.totals().stored_bytes;
  EXPECT_EQ(of({"/tree"}).exclusive_bytes, 0);
  EXPECT_EQ(of({"/tree"}).shared_bytes, stored);
  EXPECT_EQ(of({"/tree"}).logical_bytes, 300'000);
  EXPECT_EQ(of({"/tree", "/outside"}).exclusive_bytes, stored);
}

TEST_F(Usage, CountsWhatSnapshotsHold) {
  volume.write("/both", random_bytes(50'000, 1));
  const Generation first = create_snapshot(volume.core(), "first").generation;
  volume.write("/second only", random_bytes(70'000, 2));
  const Generation second = create_snapshot(volume.core(), "second").generation;
  EXPECT_EQ(of({"/both"}).exclusive_bytes, 0);
  volume.remove("/both");
  volume.remove("/second only");
  volume.gc();

  EXPECT_EQ(exclusive_bytes_of(volume.core(), first, unwatched), 0);
  EXPECT_EQ(of({"/.snapshots"}).exclusive_bytes, volume.totals().stored_bytes);
  const uint64_t predicted = exclusive_bytes_of(volume.core(), second, unwatched);
  EXPECT_EQ(of({"/.snapshots/second"}).exclusive_bytes, predicted);
  EXPECT_EQ(freed_by([&] { delete_snapshot(volume.core(), "second"); }), predicted);
  EXPECT_GT(predicted, 70'000);
}

}  // namespace
}  // namespace dedupfs::test
