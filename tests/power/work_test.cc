#include "fs/versions/snapshots.h"
#include "store/volume/spare_copies.h"
#include "tests/power/cuts.h"
#include "tests/remote/bucket_volume.h"

// Power cuts during commits, folds, repacks, spare copies and recovery.
namespace dedupfs::test {
namespace {

struct Promises {
  Contents durable;
  Contents in_snapshot;
  int64_t spare_commit = 0;
  TestBucket::Objects objects;
};

// Does a bit of everything. Each file is written once, so all that it may hold is a prefix.
class Work {
 public:
  Work(TestVolume& volume, uint64_t seed) : volume_(volume), seed_(seed) {}

  Promises promises() {
    const std::lock_guard lock(mutex_);
    return promises_;
  }

  // In every run but the first, the daemon dies at some call, leaving what it has not synced. In
  // half of them the disk fails first, and so drops that.
  int fail_if_dead() {
    is_dead_ = is_dead_ || (seed_ > 0 && ++calls_ == seed_ * 37 % 200 + 1);
    return !is_dead_ ? 0 : seed_ % 2 == 0 ? EIO : TestDisk::kNeverMade;
  }

  void run() {
    const Bytes text = text_bytes(12'000, seed_);
    step([&] { put("/text", text); });
    step([&] { put("/gone", random_bytes(20'000, seed_)); });
    step([&] { put("/similar", edited(text, 2000, seed_)); });
    step([&] { copy_catalog(); });
    step([&] { remove("/gone"); });
    step([&] { snapshot(); });
    step([&] { volume_.gc(); });
    step([&] { put("/later", random_bytes(6000, seed_ + 1)); });
    volume_.kill();
    step([&] { put("/revived", random_bytes(3000, seed_ + 2)); });
    step([&] { volume_.reopen(); });
    step([&] { put("/last", random_bytes(5000, seed_ + 3)); });
    step([&] { volume_.close(); });
    volume_.kill();
  }

  void verify(const Promises& promises) const {
    const Report report = volume_.fsck();
    ASSERT_EQ(report.outcome, store::Outcome::kClean) << report.text;
    const auto spares = store::list_copies(volume_.layout().backups());
    ASSERT_GE(spares.empty() ? 0 : spares.front().commit, promises.spare_commit);
    ASSERT_TRUE(spares.empty() || exists(volume_.layout().spare_format()));
    volume_.open();
    Contents contents = volume_.contents();
    for (const auto& [path, bytes] : contents) {
      ASSERT_TRUE(as_text(written_.at(path)).starts_with(as_text(bytes))) << path;
    }
    for (const auto& [path, bytes] : promises.durable) {
      ASSERT_TRUE(contents.contains(path) && contents[path] == bytes) << path;
    }
    if (!promises.in_snapshot.empty()) {
      ASSERT_TRUE(volume_.contents("/.snapshots/s") == promises.in_snapshot);
    }
  }

 private:
  void step(const std::function<void()>& work) {
    const int error = error_of([&] {
      if (!volume_.is_open()) {
        volume_.open();
        sync();
      }
      work();
    });
    EXPECT_TRUE(error == 0 || is_dead_) << volume_.logged();
    if (is_dead_) {
      volume_.kill();
      is_dead_ = false;
    }
  }

  void promise(const std::function<void(Promises&)>& change) {
    const std::lock_guard lock(mutex_);
    change(promises_);
  }

  void sync() {
    volume_.sync();
    promise([now = volume_.contents()](Promises& promises) { promises.durable = now; });
  }

  void put(const std::string& path, const Bytes& bytes) {
    volume_.write(path, written_[path] = bytes);
    sync();
  }

  void remove(const std::string& path) {
    promise([&](Promises& promises) { promises.durable.erase(path); });
    runs_without(ENOENT, [&] { volume_.remove(path); });
  }

  void snapshot() {
    fs::create_snapshot(volume_.core(), "s");
    promise([now = volume_.contents()](Promises& promises) { promises.in_snapshot = now; });
  }

  void copy_catalog() {
    volume_.checkpoint();
    const int64_t commit = volume_.core().read()->counters.commits;
    promise([&](Promises& promises) { promises.spare_commit = commit; });
  }

  TestVolume& volume_;
  const uint64_t seed_;
  Contents written_;
  std::atomic<uint64_t> calls_ = 0;
  std::atomic<bool> is_dead_ = false;
  std::mutex mutex_;
  Promises promises_;
};

TEST(PowerCut, LosesNothingThatWasSynced) {
  cut_until(cuts_wanted(70), [](uint64_t seed) {
    TestVolume volume;
    Work work(volume, seed);
    Cuts<Promises> cuts(
        volume, [&] { return work.promises(); }, [&] { return work.fail_if_dead(); });
    work.run();
    size_t verified = 0;
    return cuts.cut_everywhere(seed, [&](const Promises& promises) {
      work.verify(promises);
      if (++verified % 8 == 0 && volume.is_open()) {
        volume.expect_clean();
      }
    });
  });
}

// The next process reads from the kernel's cache what never reached the disk.
TEST(PowerCut, AfterASyncHasFailedLosesNothingThatWasSyncedBefore) {
  for (int allowed = 0, has_failed = 1; has_failed != 0; ++allowed) {
    for (const bool is_repaired : {false, true}) {
      SCOPED_TRACE(testing::Message() << allowed << (is_repaired ? ", repaired" : ""));
      TestVolume volume;
      const Bytes bytes = random_bytes(9000, 1);
      volume.write("/synced", bytes);
      volume.sync();
      std::atomic<int> left = allowed;
      volume.disk().set_hook([&](TestDisk::Call call, const std::string&) {
        return call == TestDisk::Call::kSync && left-- <= 0 ? EIO : 0;
      });
      volume.write("/later", random_bytes(9000, 2));
      error_of([&] {
        volume.sync();
        volume.core().volume().commit_and_fold();
      });
      volume.kill();
      has_failed = left < 0 ? 1 : 0;

      volume.disk().set_hook(nullptr);
      if (is_repaired) {
        replace_file(volume.disk(), volume.layout().repair_marker(), {});
        ASSERT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
      }
      Cuts<bool> cuts(volume, [] { return true; });
      volume.open();
      volume.kill();
      cuts.cut_everywhere(allowed, [&](bool) {
        const Report report = volume.fsck();
        ASSERT_EQ(report.outcome, store::Outcome::kClean) << report.text;
        volume.open();
        EXPECT_TRUE(volume.read("/synced") == bytes);
      });
    }
  }
}

TEST(PowerCut, LeavesAStoreThatCanBringItsBucketUpToDate) {
  cut_until(cuts_wanted(15), [](uint64_t seed) {
    TestBucket bucket;
    TestVolume volume(bucket.options(), Encryption::kOff);
    Work work(volume, seed);
    const auto with_objects = [&] {
      Promises promises = work.promises();
      promises.objects = bucket.objects();
      return promises;
    };
    Cuts<Promises> cuts(volume, with_objects, [&] { return work.fail_if_dead(); });
    work.run();
    size_t verified = 0;
    return cuts.cut_everywhere(seed, [&](const Promises& promises) {
      bucket.change([&](TestBucket::Objects& objects) { objects = promises.objects; });
      work.verify(promises);
      if (++verified % 8 == 0 && volume.is_open()) {
        volume.checkpoint();
        EXPECT_TRUE(restored_from(bucket) == volume.contents());
      }
    });
  });
}

}  // namespace
}  // namespace dedupfs::test
