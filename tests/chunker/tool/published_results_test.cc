// Holds our rules against the results in github.com/dbaarda/rollsum-chunking.

#include <gtest/gtest.h>

#include <map>

#include "tools/chunk/comparison.h"

namespace dedupfs::tools {
namespace {

using chunker::RuleKind;

constexpr std::array<uint32_t, 3> kMaxLens = {10 << 10, 16 << 10, 64 << 10};

// Percent of the copied bytes that were found, at each of kMaxLens.
using Row = std::array<double, kMaxLens.size()>;

const std::map<RuleKind, Row> kPublished = {
    {RuleKind::kExponential, {34.4, 49.1, 51.8}}, {RuleKind::kRc4, {39.9, 50.9, 51.8}},
    {RuleKind::kNc1, {33.3, 45.6, 46.6}},         {RuleKind::kNc2, {28.6, 36.4, 36.4}},
    {RuleKind::kNc3, {20.5, 23.0, 23.0}},         {RuleKind::kWeibull1, {33.8, 42.0, 41.9}},
    {RuleKind::kWeibull2, {28.6, 31.5, 31.5}},    {RuleKind::kWeibullT1, {34.0, 47.2, 48.0}},
    {RuleKind::kWeibullT2, {34.3, 43.4, 43.3}},
};

std::map<RuleKind, Row> measure() {
  std::vector<chunker::Params> chunkers;
  for (const RuleKind rule : chunker::every<RuleKind>()) {
    for (const uint32_t max_len : kMaxLens) {
      if (rule != RuleKind::kFixed) {
        chunkers.push_back(chunker::resolve({4 << 10, 8 << 10, max_len, rule}));
      }
    }
  }
  Comparison comparison(chunkers);
  for (uint64_t seed = 1; seed <= 5; ++seed) {
    comparison.run(Workload(seed));
  }
  std::map<RuleKind, Row> rows;
  size_t index = 0;
  for (const Score& score : comparison.scores()) {
    EXPECT_NEAR(score.mean_len() / (8 << 10), 1, 0.02) << name_of(score.params.rule);
    rows[score.params.rule][index++ % kMaxLens.size()] = 100 * score.duplicate_share();
  }
  return rows;
}

const std::map<RuleKind, Row>& ours() {
  static const std::map<RuleKind, Row> rows = measure();
  return rows;
}

TEST(PublishedResults, AreReproducedWithinThreePoints) {
  for (const auto& [rule, published] : kPublished) {
    for (size_t i = 0; i < kMaxLens.size(); ++i) {
      EXPECT_NEAR(ours().at(rule)[i], published[i], 3) << name_of(rule) << " " << kMaxLens[i];
    }
  }
}

TEST(PublishedResults, RegressionBeatsTruncatingAndKeepsUpWithRc4) {
  const Row& regression = ours().at(RuleKind::kRegression);
  EXPECT_GE(regression[0], ours().at(RuleKind::kExponential)[0] + 4);
  for (size_t i = 0; i < kMaxLens.size(); ++i) {
    EXPECT_GE(regression[i], ours().at(RuleKind::kRc4)[i] - 1) << kMaxLens[i];
  }
}

}  // namespace
}  // namespace dedupfs::tools
