#include <gtest/gtest.h>

#include "tests/chunker/samples.h"
#include "tools/chunk/comparison.h"
#include "tools/chunk/hash_quality.h"

namespace dedupfs::tools {
namespace {

using chunker::SumKind;

TEST(Comparison, CountsRepeatsAcrossFiles) {
  Comparison comparison({chunker::resolve({100, 100, 100, chunker::RuleKind::kFixed})});
  const Bytes data = chunker::random_data(340);
  for (const size_t size : {340, 240}) {
    comparison.write(ByteView(data).first(size));
    comparison.end_file();
  }
  const Score score = comparison.scores().at(0);
  EXPECT_EQ(score.chunks, 7);
  EXPECT_DOUBLE_EQ(score.duplicate_share(), 200.0 / 580);
  EXPECT_DOUBLE_EQ(score.mean_len(), 580.0 / 7);
  EXPECT_NEAR(score.len_deviation(), 27.105, 0.001);
  EXPECT_DOUBLE_EQ(score.share_at_max_len(), 5.0 / 7);
  EXPECT_EQ(score.histogram[39 / score.bin_len()], 2);
  EXPECT_EQ(score.histogram[99 / score.bin_len()], 5);
}

TEST(Comparison, SmallChunksFindNearlyAllThatAWorkloadCopied) {
  const Workload workload(1, 8 << 20);
  EXPECT_NEAR(static_cast<double>(workload.copied_bytes) / (8 << 20), 16.0 / (16 + 8), 0.04);

  Comparison comparison({chunker::resolve({64, 256, 2048})});
  comparison.run(workload);
  const double share = comparison.scores().at(0).duplicate_share();
  EXPECT_GT(share, 0.95);
  EXPECT_LT(share, 1);

  comparison.run(workload);
  EXPECT_DOUBLE_EQ(comparison.scores().at(0).duplicate_share(), share) << "runs are separate";
}

Quality quality_of(SumKind kind, const Bytes& data) {
  return measure_quality({{kind}}, 32, data).at(0);
}

TEST(Quality, TellsGoodSumsFromPoorOnText) {
  const Bytes text = chunker::text_data(500'000);
  EXPECT_NEAR(quality_of(SumKind::kRabinKarp, text).score(), 1, 0.03);
  EXPECT_LT(quality_of(SumKind::kRollsum, text).clustering, 0.1);
  EXPECT_LT(quality_of(SumKind::kGear, text).clustering, 0.5);
  EXPECT_GT(quality_of(SumKind::kUGear, text).clustering,
            2 * quality_of(SumKind::kGear, text).clustering);
}

TEST(Quality, OnlyRollsumIsPoorOnRandomData) {
  const Bytes data = chunker::random_data(200'000);
  for (const SumKind kind : chunker::every<SumKind>()) {
    const double score = quality_of(kind, data).score();
    if (kind == SumKind::kRollsum) {
      EXPECT_LT(score, 0.6);
    } else {
      EXPECT_NEAR(score, 1, 0.02) << name_of(kind);
    }
  }
}

TEST(Quality, ARepeatedWindowIsNoCollision) {
  Bytes data = chunker::random_data(1000);
  append(data, Bytes(data));
  const Quality quality = quality_of(SumKind::kRabin, data);
  EXPECT_EQ(quality.windows, 1000);
  EXPECT_NEAR(quality.collisions, 1, 1e-6);
}

TEST(Quality, WeighsCollisionsAboutTwiceAsMuchAsClustering) {
  EXPECT_NEAR((Quality{.collisions = 1, .clustering = 0x1p-46}.score()), 0x1p-15, 1e-12);
}

}  // namespace
}  // namespace dedupfs::tools
