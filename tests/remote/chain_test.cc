// Copies of the catalog in the bucket that hold only what changed.

#include "store/remote/state.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

class BucketChain : public testing::Test {
 protected:
  BucketChain() {
    for (int i = 0; i < 400; ++i) {
      volume.make(fmt::format("/{}", store::to_hex(random_bytes(100, i))), S_IFDIR | 0755);
    }
  }

  TestBucket::Hook hook() {
    return [this](Request request, const std::string& name) {
      if (request != Request::kPut || !name.starts_with("catalogs/")) {
        return Fate::kServed;
      }
      ++parts_sent;
      return std::exchange(next_fate, Fate::kServed);
    };
  }

  static void change(TestVolume& changed, int round) {
    changed.write(fmt::format("/{}", round), text_bytes(100, round));
    changed.checkpoint();
  }

  store::BucketCopy newest() {
    return read_remote_state(volume.disk(), volume.layout()).copies.at(0);
  }

  void garble(const store::CopyFile& file) {
    bucket.change([&](auto& objects) { objects.at(copy_object(file.stamp, 0))[30] ^= 1; });
  }

  static constexpr store::AttachRules kSalvaging{true, true, false};

  TestBucket bucket;
  int parts_sent = 0;
  Fate next_fate = Fate::kServed;
  TestVolume volume{bucket.options(hook()), Encryption::kOff};
};

TEST_F(BucketChain, ACheckpointSendsOneSmallLink) {
  volume.checkpoint();
  const store::BucketCopy full = newest();
  uint64_t sent_bytes = 0;
  for (int round = 0; round < 40; ++round) {
    parts_sent = 0;
    change(volume, round);
    ASSERT_EQ(parts_sent, 1);
    sent_bytes += newest().size_bytes;
  }
  EXPECT_LT(sent_bytes / 40, full.size_bytes / 20);
  EXPECT_LE(bucket.names("catalogs/").size(), 2 * 32);
  EXPECT_EQ(restored_from(bucket), volume.contents());
}

TEST_F(BucketChain, ANewOwnerGoesOnWithIt) {
  change(volume, 1);
  const std::string full_copy = copy_object(newest().files().front().stamp, 0);
  volume.close();
  TestVolume next(bucket.options(hook()), kPolitely);
  parts_sent = 0;
  for (int round = 2; round < 5; ++round) {
    change(next, round);
  }
  EXPECT_EQ(parts_sent, 3);
  EXPECT_TRUE(bucket.objects().contains(full_copy));
  EXPECT_EQ(restored_from(bucket), next.contents());
}

TEST_F(BucketChain, WhatArrivedBeforeAnInterruptionIsNotSentAgain) {
  next_fate = Fate::kReplyLost;
  EXPECT_EQ(error_of([&] { change(volume, 1); }), EREMOTEIO);
  volume.crash();
  volume.open();
  parts_sent = 0;
  change(volume, 2);
  EXPECT_EQ(parts_sent, 1);
  EXPECT_EQ(newest().below.size(), 1);
  EXPECT_EQ(restored_from(bucket), volume.contents());
}

TEST_F(BucketChain, ACheckpointReplacesAnyFileOfIt) {
  for (int round = 0; round < 3; ++round) {
    change(volume, round);
  }
  for (size_t i = 0; i < 3; ++i) {
    garble(newest().files().at(i));
    volume.checkpoint();
    EXPECT_EQ(restored_from(bucket), volume.contents());
  }
}

TEST_F(BucketChain, DamageToALinkLosesOnlyItAndThoseAfterIt) {
  std::vector<Contents> states;
  for (int round = 0; round < 5; ++round) {
    change(volume, round);
    states.push_back(volume.contents());
  }
  const std::vector<store::CopyFile> files = newest().files();
  ASSERT_EQ(files.size(), states.size());
  for (size_t i = files.size() - 1; i > 0; --i) {
    garble(files[i]);
    EXPECT_EQ(error_of([&] { restored_from(bucket); }), EIO);
    EXPECT_EQ(restored_from(bucket, kSalvaging), states[i - 1]);
  }
}

TEST_F(BucketChain, AStateThatWasSalvagedButNotRepairedIsNotTakenForWhole) {
  change(volume, 0);
  const Contents salvaged = volume.contents();
  for (int round = 1; round < 4; ++round) {
    change(volume, round);
  }
  garble(newest().files().at(1));
  const store::Location location = read_remote_state(volume.disk(), volume.layout()).location;
  for (const store::AttachRules rules : {kSalvaging, kByForce}) {
    const TempDirectory abandoned;
    attach_volume(abandoned.path(), location, rules, volume.options(), unwatched);
    EXPECT_TRUE(exists(store::Layout{abandoned.path()}.repair_marker()));
  }
  TestVolume next(bucket.options(), kByForce);
  next.checkpoint();
  EXPECT_FALSE(read_remote_state(next.disk(), next.layout()).copies.front().is_salvaged);
  EXPECT_EQ(restored_from(bucket), salvaged);
}

TEST_F(BucketChain, AnAttachKeepsUpWithAnOwnerThatGoesOn) {
  change(volume, 1);
  bool has_gone_on = false;
  const auto go_on = [&](Request request, const std::string& name) {
    if (request == Request::kGet && name.starts_with("log/") && !std::exchange(has_gone_on, true)) {
      change(volume, 2);
      change(volume, 3);
    }
    return Fate::kServed;
  };
  TestVolume next(bucket.options(go_on), kByForce);
  EXPECT_EQ(next.contents(), volume.contents());
}

}  // namespace
}  // namespace dedupfs::test
