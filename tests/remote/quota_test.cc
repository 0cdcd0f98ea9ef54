// A bucket that takes nothing more.

#include "fs/versions/snapshots.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

class Quota : public testing::Test {
 protected:
  TestBucket::Hook hook() {
    return [this](Request request, const std::string& name) {
      if (request != Request::kPut) {
        return Fate::kServed;
      }
      if (bucket.bytes_in("packs/") >= quota_bytes) {
        return Fate::kOverQuota;
      }
      if (name.starts_with("log/") && last_entry_fate) {
        quota_bytes = 0;
        return *std::exchange(last_entry_fate, std::nullopt);
      }
      return Fate::kServed;
    };
  }

  void write_pack(const std::string& path, uint64_t seed) {
    volume.write(path, random_bytes(50'000, seed));
    volume.checkpoint();
  }

  // What an attach gives of a file.
  Bytes restored(const std::string& path) {
    TestBucket copy(bucket.objects());
    return TestVolume(copy.options(), kByForce).read(path);
  }

  TestBucket bucket;
  std::atomic<uint64_t> quota_bytes = UINT64_MAX;
  std::optional<Fate> last_entry_fate;  // of the entry that reaches the quota
  TestVolume volume{uncached(bucket.options(hook())), Encryption::kOff};
};

TEST_F(Quota, DeletingFilesAndGcGetItGoingAgain) {
  write_pack("/kept", 1);
  write_pack("/doomed", 2);
  quota_bytes = bucket.bytes_in("packs/");
  volume.write("/new", random_bytes(9000, 3));
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
  volume.reopen();
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
  volume.remove("/doomed");
  volume.gc();
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket), volume.contents());
  EXPECT_THAT(load_tree(volume.layout().download()), testing::IsEmpty());
}

TEST(QuotaAndAStray, GcEndsThoughThatStaysListedOnceItIsDeleted) {
  TestBucket bucket;
  TestVolume(bucket.options(), Encryption::kOff).close();
  const std::string stray = store::pack_object({store::sha256(bytes_of("stray"))});
  std::atomic<int> removals = 0;
  const auto hook = [&](Request request, const std::string& name) {
    removals += request == Request::kRemove && name == stray ? 1 : 0;
    if (removals < 5) {
      bucket.change([&](TestBucket::Objects& objects) { objects[stray] = bytes_of("stray"); });
    }
    return request == Request::kPut && name.starts_with("packs/") ? Fate::kOverQuota
                                                                  : Fate::kServed;
  };
  TestVolume volume(bucket.options(hook), kPolitely);
  volume.write("/new", random_bytes(9000, 1));
  EXPECT_THAT(message_of([&] { volume.gc(); }), HasSubstr("raise the quota"));
  EXPECT_EQ(removals, 1);
}

TEST_F(Quota, WhatWasNotDeletedCanStillBeRestored) {
  volume.write("/neighbour", random_bytes(200'000, 7));
  write_pack("/repacked", 1);
  write_pack("/overwritten", 2);
  write_pack("/base", 3);
  const Bytes similar = edited(random_bytes(50'000, 3), 3000, 4);
  volume.write("/delta", similar);
  write_pack("/in snapshot", 5);
  write_pack("/doomed", 6);
  const std::vector<std::string> before = bucket.names("packs/");
  quota_bytes = 0;

  for (const char* path : {"/neighbour", "/base", "/doomed"}) {
    volume.remove(path);
  }
  volume.write("/overwritten", random_bytes(50'000, 8));
  volume.filesystem().reclaimer().reclaim_all(unwatched);
  fs::create_snapshot(volume.core(), "then");
  volume.remove("/in snapshot");
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);

  EXPECT_LT(bucket.names("packs/").size(), before.size());
  EXPECT_EQ(error_of([&] { restored("/doomed"); }), EIO);
  EXPECT_EQ(restored("/repacked"), random_bytes(50'000, 1));
  EXPECT_EQ(restored("/overwritten"), random_bytes(50'000, 2));
  EXPECT_EQ(restored("/delta"), similar);
  EXPECT_EQ(restored("/in snapshot"), random_bytes(50'000, 5));
}

TEST_F(Quota, AFileThatWasReplacedCountsAsNotDeleted) {
  volume.make("/folder", S_IFDIR | 0755);
  write_pack("/folder/inner", 1);
  write_pack("/thesis", 2);
  quota_bytes = 0;
  volume.write("/draft", bytes_of("new"));
  volume.rename("/draft", "/thesis");
  volume.remove("/folder/inner");
  volume.remove("/folder");
  volume.make("/folder", S_IFDIR | 0755);
  volume.write("/folder/inner", bytes_of("new"));
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
  EXPECT_EQ(restored("/folder/inner"), random_bytes(50'000, 1));
  EXPECT_EQ(restored("/thesis"), random_bytes(50'000, 2));
}

class QuotaReachedByAnEntry : public Quota, public testing::WithParamInterface<Fate> {};

TEST_P(QuotaReachedByAnEntry, LeavesThePacksOfTheStateBeforeItToo) {
  volume.write("/neighbour", random_bytes(200'000, 7));
  write_pack("/repacked", 1);
  const std::string first_pack = bucket.names("packs/").at(0);
  write_pack("/doomed", 2);
  volume.remove("/neighbour");
  volume.filesystem().reclaimer().reclaim_all(unwatched);
  last_entry_fate = GetParam();
  error_of([&] { volume.checkpoint(); });
  volume.remove("/doomed");
  const size_t packs = bucket.names("packs/").size();
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
  EXPECT_EQ(bucket.names("packs/").size(), packs - 1);
  EXPECT_TRUE(bucket.objects().contains(first_pack));
}

TEST_F(Quota, LeavesThePacksOfAStateThatOnlyALowerEntryNames) {
  volume.write("/neighbour", random_bytes(200'000, 7));
  volume.write("/repacked", random_bytes(50'000, 1));
  last_entry_fate = Fate::kReplyLost;
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
  volume.kill();
  quota_bytes = UINT64_MAX;
  volume.open();
  quota_bytes = 0;
  volume.remove("/neighbour");
  // STORE's disk fails as each state is looked at in turn, and then not at all.
  std::atomic<int> left = -1;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    const bool is_download = path.starts_with(volume.layout().download().native());
    return call == TestDisk::Call::kSync && is_download && left-- == 0 ? EIO : 0;
  });
  for (int allowed = 0; left < 0; ++allowed) {
    left = allowed;
    EXPECT_NE(error_of([&] { volume.gc(); }), 0);
    ASSERT_EQ(restored("/repacked"), random_bytes(50'000, 1));
  }
  volume.disk().set_hook(nullptr);
}

INSTANTIATE_TEST_SUITE_P(Quota, QuotaReachedByAnEntry,
                         testing::Values(Fate::kServed, Fate::kReplyLost));

}  // namespace
}  // namespace dedupfs::test
