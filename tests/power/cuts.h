#pragma once

#include <gtest/gtest.h>

#include "tests/support/test_volume.h"

namespace dedupfs::test {

// That share of the power cuts that a run makes in all: 10,000, or DEDUPFS_POWER_CUTS.
size_t cuts_wanted(size_t percent);

// Notes the state of a volume's disk before each change to it, and with each what the test has been
// promised by then. Afterwards it cuts the power at each of those moments.
template <typename Promises>
class Cuts {
 public:
  // `promises` runs while the disk cannot change. `fails` may give a call an errno.
  Cuts(
      TestVolume& volume, std::function<Promises()> promises,
      std::function<int()> fails = [] { return 0; })
      : volume_(volume), promises_(std::move(promises)) {
    volume.disk().set_hook([this, fails = std::move(fails)](auto, const auto&) {
      note_moment();
      return fails();
    });
  }
  ~Cuts() { volume_.disk().set_hook(nullptr); }

  void note_moment() {
    Promises promises;
    Moment moment = volume_.disk().moment(volume_.top(), [&] { promises = promises_(); });
    const std::lock_guard lock(mutex_);
    moments_.emplace_back(std::move(moment), std::move(promises));
  }

  // Has `verify` look at what each cut leaves in the volume's place, which must be closed. Cuts of
  // one moment that leave the same count once. Returns how many there were.
  size_t cut_everywhere(uint64_t seed, const std::function<void(const Promises&)>& verify) {
    constexpr uint64_t kCutsAtEachMoment = 5;
    note_moment();
    volume_.disk().set_hook(nullptr);
    size_t cuts = 0;
    for (size_t i = 0; i < moments_.size(); ++i) {
      std::set<Image> seen;
      for (uint64_t cut = 0; cut < kCutsAtEachMoment && !testing::Test::HasFailure(); ++cut) {
        const auto& [moment, promises] = moments_[i];
        const uint64_t cut_seed =
            cut == 0 ? 0 : (seed * moments_.size() + i) * kCutsAtEachMoment + cut;
        if (const auto [image, is_new] = seen.insert(moment.after_power_cut(cut_seed)); is_new) {
          SCOPED_TRACE(testing::Message()
                       << "seed " << seed << ", moment " << i << ", cut " << cut);
          volume_.disk().restore(*image, volume_.top());
          EXPECT_NO_THROW(verify(promises));
          volume_.kill();
          ++cuts;
        }
      }
    }
    return cuts;
  }

 private:
  TestVolume& volume_;
  const std::function<Promises()> promises_;
  std::mutex mutex_;
  std::vector<std::pair<Moment, Promises>> moments_;
};

// Calls `run` with one seed after another until it has made that many cuts.
void cut_until(size_t wanted, const std::function<size_t(uint64_t seed)>& run);

}  // namespace dedupfs::test
