#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "chunker/chunker.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

using testing::Each;

const Settings kDefault;
const Settings kTiny{256, 512, 1024};
const Settings kOdd{1001, 5003, 9973};
const Settings kLongAverage{4096, 8192, 10240};

// The rule as the documentation gives it, sharing no code with the chunker.
struct BruteForce {
  Lengths lengths;
  size_t regressions = 0;

  BruteForce(const Params& params, std::span<const uint8_t> data) {
    while (!data.empty()) {
      lengths.push_back(first_chunk_len(params, data));
      data = data.subspan(lengths.back());
    }
  }

  static uint32_t hash_of(std::span<const uint8_t> window) {
    uint32_t hash = 0;
    for (const uint8_t byte : window) {
      hash = (2 * hash + byte + 0x9e3779b1) * 0x08104225;
    }
    return hash;
  }

  size_t first_chunk_len(const Params& params, std::span<const uint8_t> data) {
    uint32_t lowest = UINT32_MAX;
    size_t len_at_lowest = 0;
    for (size_t len = params.min_len; len <= params.max_len; ++len) {
      if (len > data.size()) {
        return data.size();
      }
      const uint32_t hash = hash_of(data.subspan(len - 32, 32));
      if (hash < params.threshold) {
        return len;
      }
      if (hash / params.grain <= lowest) {
        lowest = hash / params.grain;
        len_at_lowest = len;
      }
    }
    regressions += len_at_lowest < params.max_len ? 1 : 0;
    return len_at_lowest;
  }
};

TEST(DefaultChunker, FollowsTheRuleOnEveryTarget) {
  for (const Settings& settings : {kDefault, kTiny, kOdd, kLongAverage}) {
    SCOPED_TRACE(describe(settings));
    const Params params = resolve(settings);
    for (const auto make_data : {random_data, text_data, mixed_data}) {
      const Data data = make_data(60 * settings.avg_len, 1);
      const BruteForce expected(params, data);
      EXPECT_GT(expected.regressions, 0);
      on_every_target([&] { EXPECT_EQ(cut(params, data), expected.lengths); });
    }
  }
}

TEST(DefaultChunker, FollowsTheRuleOnConstantData) {
  const Params params = resolve(kOdd);
  for (const uint8_t byte : Data{0x00, 0x20, 0xff}) {
    const Data data(5 * params.max_len + 77, byte);
    const BruteForce expected(params, data);
    on_every_target([&] { EXPECT_EQ(cut(params, data), expected.lengths); });
  }
}

// The shortest average that these bounds allow, which has the highest threshold.
Params most_eager(Settings settings) {
  for (settings.avg_len = settings.min_len + 1;; settings.avg_len += 10) {
    try {
      return resolve(settings);
    } catch (const std::invalid_argument&) {
      if (settings.avg_len >= settings.max_len) {
        throw;
      }
    }
  }
}

TEST(DefaultChunker, CutsRunsOfEveryByteAtMaxLen) {
  for (const Params& params : {resolve(kDefault), resolve(kTiny), resolve({64, 65, 66}),
                               most_eager({64, 0, 4096}), most_eager({256, 0, 400})}) {
    SCOPED_TRACE(describe(params));
    for (int byte = 0; byte <= UINT8_MAX; ++byte) {
      const Data run(params.max_len, static_cast<uint8_t>(byte));
      EXPECT_THAT(cut(params, run), Each(params.max_len)) << "byte " << byte;
    }
  }
}

TEST(DefaultChunker, NoRuleCutsARunAtMinLen) {
  for (const RuleKind rule : every<RuleKind>()) {
    if (rule == RuleKind::kFixed) {
      continue;
    }
    const Params params = most_eager({256, 0, 2048, rule});
    SCOPED_TRACE(describe(params));
    const Chunker chunker(params);
    for (int byte = 0; byte <= UINT8_MAX; ++byte) {
      EXPECT_GT(chunker.find_cut(Data(2048, static_cast<uint8_t>(byte))), 256) << "byte " << byte;
    }
  }
}

// Each prefix is a heap block of its own, so that ASan sees any read outside it.
TEST(DefaultChunker, AnswersOnlyWhenLaterBytesCannotMatter) {
  const Chunker chunker(resolve(kTiny));
  for (uint64_t seed = 0; seed < 30; ++seed) {
    const Data data = random_data(kTiny.max_len, seed);
    const BruteForce expected(chunker.params(), data);
    const size_t len = expected.lengths.front();
    const bool regressed = BruteForce::hash_of({&data[len - 32], 32}) >= chunker.params().threshold;
    const size_t certain_from = regressed ? data.size() : len;
    on_every_target([&] {
      for (auto end = data.begin(); end != data.end();) {
        const Data prefix(data.begin(), ++end);
        ASSERT_EQ(chunker.find_cut(prefix),
                  prefix.size() >= certain_from ? std::optional(len) : std::nullopt);
      }
    });
  }
  EXPECT_EQ(chunker.find_cut({}), std::nullopt);
}

TEST(DefaultChunker, FindsItsCutsAgainAfterAnInsertion) {
  const Params params = resolve(kDefault);
  Data data = random_data(4 << 20);
  const Lengths before = cut(params, data);
  data.insert(data.begin(), 100, 'x');
  const Lengths after = cut(params, data);
  const auto same = std::mismatch(before.rbegin(), before.rend(), after.rbegin(), after.rend());
  EXPECT_LE(before.rend() - same.first, 3);
}

}  // namespace
}  // namespace dedupfs::chunker
