#include "tests/fs/model.h"

#include <gtest/gtest.h>

namespace dedupfs::test {
namespace {

void expect_all_space_back(TestVolume& volume) {
  volume.gc();
  const store::Totals totals = volume.totals();
  EXPECT_EQ(totals, store::Totals{.directories = totals.directories});
  EXPECT_TRUE(load_tree(volume.layout().chunks()).empty());
  volume.expect_clean();
}

class RandomOperations : public testing::TestWithParam<uint64_t> {};

TEST_P(RandomOperations, MatchTheModelAcrossReclaimingAndReopening) {
  TestVolume volume;
  Model model(volume, "top", GetParam());
  for (int round = 0; round < 12; ++round) {
    SCOPED_TRACE(round);
    for (int step = 0; step < 150; ++step) {
      ASSERT_NO_FATAL_FAILURE(model.step());
    }
    if (round % 2 == 1) {
      volume.gc();
    }
    ASSERT_NO_FATAL_FAILURE(model.verify());
    if (round % 3 == 2) {
      volume.sync();
      model.close_files();
      if (round % 2 == 0) {
        volume.crash(round);
      }
      volume.expect_clean();
      ASSERT_NO_FATAL_FAILURE(model.verify());
    }
  }
  model.clear();
  expect_all_space_back(volume);
}

TEST_P(RandomOperations, MatchTheModelWhileReclaimingRacesWithWriters) {
  TestVolume volume;
  std::list<Model> models;
  for (uint64_t writer = 0; writer < 3; ++writer) {
    models.emplace_back(volume, std::string(1, static_cast<char>('p' + writer)),
                        GetParam() * 10 + writer);
  }
  for (int round = 0; round < 2; ++round) {
    {
      const std::jthread reclaimer([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          volume.gc();
          volume.filesystem().reclaimer().tidy(unwatched);
          volume.filesystem().reclaimer().make_room();
        }
      });
      std::list<std::jthread> writers;
      for (Model& model : models) {
        writers.emplace_back([&model] {
          for (int step = 0; step < 300 && !HasFailure(); ++step) {
            model.step();
          }
          model.verify();
          model.close_files();
        });
      }
    }
    volume.expect_clean();
  }
  for (Model& model : models) {
    model.verify();
    model.clear();
  }
  expect_all_space_back(volume);
  EXPECT_EQ(volume.logged(), "");
}

// DEDUPFS_SEEDS=N tries more.
uint64_t seed_count() {
  const char* count = std::getenv("DEDUPFS_SEEDS");
  return count == nullptr ? 4 : std::stoull(count);
}

INSTANTIATE_TEST_SUITE_P(Seed, RandomOperations, testing::Range<uint64_t>(0, seed_count()));

}  // namespace
}  // namespace dedupfs::test
