// A server that loses, garbles, refuses, delays and rolls back objects at random.

#include <random>

#include "fs/upkeep/scrub.h"
#include "store/publish/mending.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

class UnreliableServer {
 public:
  explicit UnreliableServer(uint64_t seed) : random_(seed), fates_(seed) {}

  // Returns how many checkpoints succeeded.
  int run(int steps) {
    for (int step = 0; step < steps && !testing::Test::HasFailure(); ++step) {
      SCOPED_TRACE(testing::Message() << "step " << step);
      const uint64_t choice = random_() % 10;
      if (choice < 4) {
        change_a_file();
      } else if (choice < 6) {
        harm_the_bucket();
      } else if (choice < 7) {
        unreliably([&] { volume_.gc(); });
      } else if (choice < 8) {
        restart();
      } else {
        checkpoint();
      }
    }
    return checkpoints_;
  }

 private:
  Fate next_fate() {
    constexpr std::array kFates = {Fate::kLost, Fate::kReplyLost, Fate::kDelayed, Fate::kRefused};
    const std::lock_guard lock(mutex_);
    return is_unreliable_ && fates_() % 40 == 0 ? kFates[fates_() % kFates.size()] : Fate::kServed;
  }

  int unreliably(const std::function<void()>& work) {
    is_unreliable_ = true;
    const int error = error_of(work);
    is_unreliable_ = false;
    EXPECT_THAT(error, testing::AnyOf(0, EREMOTEIO, EIO));
    return error;
  }

  // There are few contents, so that new files are deduplicated against old packs.
  void change_a_file() {
    const std::string path = fmt::format("/{}", random_() % 5);
    if (files_.erase(path) > 0) {
      volume_.remove(path);
    }
    if (random_() % 4 != 0) {
      volume_.write(path, files_[path] = random_bytes(12'000, random_() % 6));
    }
    volume_.sync();
  }

  void harm_the_bucket() {
    bucket_.deliver_delayed();
    const std::vector<std::string> names = bucket_.names("");
    const uint64_t choice = random_() % 4;
    bucket_.change([&](TestBucket::Objects& objects) {
      if (choice == 0 && !earlier_.empty()) {
        objects = earlier_[random_() % earlier_.size()];
      } else if (!names.empty()) {
        const auto object = objects.find(names[random_() % names.size()]);
        if (choice == 1 && garbled_.insert(object->first).second) {
          object->second[object->second.size() / 2] ^= 1;
        } else {
          objects.erase(object);
        }
      }
    });
  }

  // The user does as the message says.
  void restart() {
    random_() % 2 == 0 ? volume_.kill() : static_cast<void>(unreliably([&] { volume_.close(); }));
    volume_.kill();
    if (unreliably([&] { volume_.open(); }) != 0) {
      {
        store::Volume opened(volume_.layout().root, volume_.options());
        resync(opened, true, unwatched);
        opened.close();
      }
      volume_.open();
    }
  }

  // What a scrub has not seen may be garbled, so a restore that fails must have a scrub complain.
  void checkpoint() {
    if (unreliably([&] { volume_.checkpoint(); }) != 0) {
      restart();
      return;
    }
    ++checkpoints_;
    Contents restored;
    TestBucket copy(earlier_.emplace_back(bucket_.objects()));
    if (error_of([&] { restored = TestVolume(copy.options(), kByForce).contents(); }) == 0) {
      EXPECT_EQ(restored, files_);
      return;
    }
    Report report;
    fs::scrub(volume_.core(), report, unwatched);
    EXPECT_TRUE(std::any_of(garbled_.begin(), garbled_.end(), [&](const std::string& name) {
      return report.text.find(name) != std::string::npos;
    })) << report.text;
  }

  store::RemoteOptions options() {
    const store::RemoteOptions cached =
        bucket_.options([this](Request, const std::string&) { return next_fate(); });
    return random_() % 2 == 0 ? cached : uncached(cached);
  }

  std::mt19937_64 random_;
  std::mutex mutex_;
  std::mt19937_64 fates_;
  std::atomic<bool> is_unreliable_ = false;
  TestBucket bucket_;
  TestVolume volume_{options(), Encryption::kOff};
  Contents files_;
  std::vector<TestBucket::Objects> earlier_;
  std::set<std::string> garbled_;
  int checkpoints_ = 0;
};

TEST(BucketModel, AfterACheckpointHasSucceededAnAttachGivesEveryFile) {
  const char* wanted = std::getenv("DEDUPFS_BUCKET_SEEDS");
  int checkpoints = 0;
  for (int seed = 0; seed < (wanted != nullptr ? std::stoi(wanted) : 6); ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    checkpoints += UnreliableServer(seed).run(50);
  }
  EXPECT_GT(checkpoints, 10);
}

}  // namespace
}  // namespace dedupfs::test
