#include <random>

#include "tests/mirror/fixture.h"

namespace dedupfs::test {
namespace {

// From the request of that number on, the line is dead, or the place is full.
class Interruption : public Mirror, public testing::WithParamInterface<Fate> {
 protected:
  TestBucket::Hook failing_from(int first) {
    requests_ = 0;
    return [this, first](Request request, const std::string&) {
      const int number = requests_++;
      if (GetParam() == Fate::kOverQuota) {
        return number >= first && request == Request::kPut ? Fate::kOverQuota : Fate::kServed;
      }
      return number < first ? Fate::kServed : number == first ? GetParam() : Fate::kLost;
    };
  }

  void try_at_each_request(const std::optional<Contents>& old_state) {
    const Contents new_state = all_of(volume);
    const TestBucket::Objects objects = bucket.objects();
    const TempDirectory saved;
    volume.close();
    copy_tree(volume.layout().root, saved.path() / "store");
    for (int first = 0; !HasFailure(); ++first) {
      SCOPED_TRACE(first);
      bucket.change([&](TestBucket::Objects& now) { now = objects; });
      copy_tree(saved.path() / "store", volume.layout().root);
      volume.open();
      store::MirrorRules given = rules(failing_from(first));
      given.keep_days = 0;
      const bool has_succeeded = error_of([&] { mirror(given); }) == 0;
      bucket.deliver_delayed();
      std::optional<Contents> found;
      runs_without(ENOENT, [&] { found = restored(); });
      EXPECT_TRUE(found == new_state || (!has_succeeded && found == old_state));
      if (requests_ <= first) {
        EXPECT_TRUE(has_succeeded);
        return;
      }
      const std::vector<std::string> packs = bucket.names("packs/");
      mirror(rules([&](Request request, const std::string& name) {
        EXPECT_FALSE(request == Request::kPut && std::ranges::count(packs, name) > 0) << name;
        return Fate::kServed;
      }));
      EXPECT_SAME(restored(), new_state);
      volume.close();
    }
  }

 private:
  std::atomic<int> requests_ = 0;
};

TEST_P(Interruption, OfTheFirstRunLeavesNothingOrAll) {
  add_files(0, 15);
  try_at_each_request(std::nullopt);
}

TEST_P(Interruption, OfALaterRunLeavesTheOldStateOrTheNew) {
  add_files(0, 30);
  mirror();
  const Contents old_state = all_of(volume);
  add_files(30, 2);
  remove_files(0, 10, 1);
  remove_files(10, 30, 3);
  add_files(39, 2);
  try_at_each_request(old_state);
}

INSTANTIATE_TEST_SUITE_P(Mirror, Interruption,
                         testing::Values(Fate::kLost, Fate::kReplyLost, Fate::kDelayed,
                                         Fate::kOverQuota));

TEST_F(Mirror, AFullPlaceGivesUpWhatAnUnfinishedRunLeft) {
  const auto has_room_for = [&](uint64_t bytes) {
    return rules([this, bytes](Request request, const std::string&) {
      return request == Request::kPut && bucket.bytes_in("") > bytes ? Fate::kOverQuota
                                                                     : Fate::kServed;
    });
  };
  add_files(0, 10);
  mirror();
  add_files(10, 90);
  EXPECT_THROW(mirror(has_room_for(30 * kFileBytes)), store::OverQuota);
  remove_files(10, 100, 1);
  add_files(100, 1);
  mirror(has_room_for(30 * kFileBytes));
  EXPECT_SAME(restored(), all_of(volume));
}

TEST_F(Mirror, ARunFailsIfThePlaceDropsWhatItHasTaken) {
  add_files(0, 10);
  EXPECT_THAT(message_of([&] {
                mirror(rules([&](Request request, const std::string& name) {
                  if (request == Request::kPut && name.starts_with("mirror/")) {
                    const std::string pack = bucket.names("packs/").at(0);
                    bucket.change([&](TestBucket::Objects& objects) { objects.erase(pack); });
                  }
                  return Fate::kServed;
                }));
              }),
              HasSubstr("is not there"));
}

TEST_F(Mirror, ARestoreGoesOnWhereItWasCutOff) {
  add_files(0, 60);
  mirror();
  std::atomic<int> packs = 0;
  const auto cutting_after = [&](int count) {
    packs = 0;
    return [&packs, count](Request request, const std::string& name) {
      return request == Request::kGet && name.starts_with("packs/") && ++packs > count
                 ? Fate::kLost
                 : Fate::kServed;
    };
  };
  TestVolume target;
  EXPECT_THAT(message_of([&] { restore_into(target, kPolitely, cutting_after(4)); }),
              HasSubstr("the same command goes on"));
  restore_into(target, kPolitely, cutting_after(2));
  EXPECT_SAME(all_of(target), all_of(volume));
  target.expect_clean();
}

TEST_F(Mirror, ARestoreThatGoesOnTakesTheStateThatIsWantedNow) {
  add_files(0, 20);
  const Contents then = all_of(volume);
  const int64_t then_s = mirror().at_s;
  remove_files(0, 20, 2);
  add_files(20, 10);
  mirror();
  const TestBucket::Objects whole = bucket.objects();
  for (const auto& [name, bytes] : whole) {
    for (const bool goes_back : {false, true}) {
      if (!name.starts_with("packs/")) {
        continue;
      }
      bucket.change(
          [&, name = name](TestBucket::Objects& objects) { (objects = whole).erase(name); });
      TestVolume target;
      EXPECT_THAT(message_of([&] { restore_into(target); }), HasSubstr("has lost packs"));
      store::AttachRules how = kPolitely;
      if (goes_back) {
        bucket.change([&](TestBucket::Objects& objects) { objects = whole; });
        how.at_s = then_s;
      } else {
        mirror();
        how.may_go_back = true;
      }
      restore_into(target, how);
      EXPECT_SAME(all_of(target), goes_back ? then : all_of(volume));
      target.expect_clean();
    }
  }
}

// The last try meets a damaged inventory, and so keeps the state that it finds.
TEST_F(Mirror, ARestoreThatIsKilledBetweenTwoStatesKnowsWhichItHas) {
  std::map<int64_t, Contents> history;
  for (const int first : {0, 10}) {
    add_files(first, 10);
    history[mirror().at_s] = all_of(volume);
  }
  const TestBucket::Objects whole = bucket.objects();
  bool is_cut = true;
  for (int calls = 0; is_cut && !HasFailure(); ++calls) {
    SCOPED_TRACE(calls);
    bucket.change([&](TestBucket::Objects& objects) { objects = whole; });
    TestVolume target;
    Trouble outage{Request::kGet, "packs/", Fate::kLost, true};
    EXPECT_EQ(error_of([&] { restore_into(target, kPolitely, outage.hook()); }), EREMOTEIO);
    std::atomic<int> left = calls;
    target.disk().set_hook([&](auto, auto) { return --left < 0 ? TestDisk::kNeverMade : 0; });
    const store::AttachRules back{.expects_encryption = false, .at_s = history.begin()->first};
    error_of([&] { restore_into(target, back, outage.hook()); });
    target.disk().set_hook(nullptr);
    is_cut = left < 0;

    store::Dest dest(location(), bucket.options(), false);
    const std::string inventory =
        store::mirror_object(dest.newest().value().mirror.value().inventory.value());
    bucket.change([&](TestBucket::Objects& objects) { objects.erase(inventory); });
    const store::Attached restored =
        restore_into(target, {.may_go_back = true, .expects_encryption = false});
    EXPECT_SAME(all_of(target), history.at(restored.copy_taken_s));
  }
}

// Every state that is listed restores to what the volume was, whatever has failed in between.
TEST_F(Mirror, HoldsUpToARandomLife) {
  const char* wanted = std::getenv("DEDUPFS_MIRROR_STEPS");
  const int steps = wanted != nullptr ? std::stoi(wanted) : 300;
  std::mt19937_64 random(steps);
  std::map<int64_t, Contents> history;
  for (int step = 0; step < steps && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    const std::string path = fmt::format("/{}", random() % 30);
    const uint64_t choice = random() % 20;
    if (choice < 8) {
      volume.write(path, edited(text_bytes(1 + random() % 40'000, random() % 5), 5000, random()));
    } else if (choice < 12 && volume.exists(path)) {
      volume.remove(path);
    } else if (choice < 14) {
      volume.gc();
    } else if (choice == 14) {
      volume.sync();
      volume.crash(random());
      volume.open();
    } else if (choice > 14) {
      now_s += static_cast<int64_t>(random() % (2 * kDay));
      history[now_s + 1] = all_of(volume);
      std::atomic<int> left = static_cast<int>(random() % 80);
      const Fate fate = random() % 2 == 0 ? Fate::kReplyLost : Fate::kLost;
      const int error = error_of([&] {
        mirror(
            rules([&](Request, const std::string&) { return --left < 0 ? fate : Fate::kServed; }));
      });
      ASSERT_TRUE(error == 0 || (error == EREMOTEIO && left < 0));
      if (const std::vector<store::LoggedState> kept = states(); !kept.empty()) {
        const int64_t at_s =
            error == 0 && step % 2 == 0 ? now_s : kept[random() % kept.size()].at_s;
        EXPECT_SAME(restored(at_s), history.at(at_s));
      }
    }
  }
}

}  // namespace
}  // namespace dedupfs::test
