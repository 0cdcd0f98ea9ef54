#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "chunker/random.h"
#include "chunker/splitter.h"
#include "chunker/sums/sum.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

using testing::AllOf;
using testing::Each;
using testing::Ge;
using testing::Le;

// Wide enough for a chunk to span several tiles.
const std::vector<Params>& family() {
  static const std::vector<Params> resolved = [] {
    std::vector<Params> all;
    for (const Settings& settings : whole_family({300, 2500, 5000})) {
      all.push_back(resolve(settings));
      if (settings.rule == RuleKind::kRegression) {
        all.push_back(resolve({300, 4000, 5000, settings.rule, settings.sum}));
      }
    }
    return all;
  }();
  return resolved;
}

// The thresholds as the documentation gives them, sharing no code with the chunker.
uint64_t threshold_at(const Params& params, uint64_t len) {
  const std::string name = name_of(params.rule);
  const int n = name.back() - '0';
  const uint64_t target = (uint64_t{1} << 32) / std::max(params.threshold, 1U);
  uint64_t threshold = params.threshold;
  if (name.starts_with("nc")) {
    threshold = len < params.min_len + target / 2 ? threshold >> n : threshold << n;
  } else if (name.starts_with("weibull")) {
    const uint64_t x = name.starts_with("weibullt") ? len : len - params.min_len;
    for (int i = 0; i < n; ++i) {
      threshold = std::min<uint64_t>(threshold * x / target, UINT32_MAX);
    }
  }
  return std::min<uint64_t>(threshold, UINT32_MAX);
}

// hashes[i] is the hash at length min_len + i.
size_t brute_force_len(const Params& params, const std::vector<uint32_t>& hashes) {
  for (size_t i = 0; i < hashes.size(); ++i) {
    if (hashes[i] < threshold_at(params, params.min_len + i)) {
      return params.min_len + i;
    }
  }
  std::vector<uint64_t> fallback_limits;
  if (params.rule == RuleKind::kRegression) {
    const uint64_t lowest = *std::min_element(hashes.begin(), hashes.end());
    fallback_limits = {(lowest / params.grain + 1) * params.grain};
  } else if (params.rule == RuleKind::kRc4) {
    for (const uint64_t times : {2, 4, 8, 16}) {
      fallback_limits.push_back(std::min<uint64_t>(times * params.threshold, UINT32_MAX));
    }
  }
  for (const uint64_t limit : fallback_limits) {
    for (size_t i = hashes.size(); i-- > 0;) {
      if (hashes[i] < limit) {
        return params.min_len + i;
      }
    }
  }
  return params.max_len;
}

TEST(Family, EveryMemberFollowsItsRule) {
  const Data data = mixed_data(150'000);
  for (const Params& params : family()) {
    SCOPED_TRACE(describe(params));
    const auto sum = make_scalar_sum(params.sum);
    const Chunker chunker(params);
    for (std::span<const uint8_t> rest = data; rest.size() >= params.max_len;) {
      const auto scanned = rest.first(params.max_len).subspan(params.min_len - 1 - sum->window());
      const size_t expected = brute_force_len(params, all_hashes(*sum, scanned));
      ASSERT_EQ(chunker.find_cut(rest), expected);
      rest = rest.subspan(expected);
    }
  }
}

TEST(Family, LengthsStayWithinBounds) {
  const Data data = mixed_data(300'000, 2);
  for (const Params& params : family()) {
    Lengths lengths = cut(params, data);
    EXPECT_LE(lengths.back(), 5000) << describe(params);
    lengths.pop_back();
    EXPECT_THAT(lengths, Each(AllOf(Ge(300), Le(5000)))) << describe(params);
  }
}

TEST(Family, CutsDoNotDependOnHowInputIsSplit) {
  const Data data = mixed_data(60'000, 3);
  Random random(3);
  for (const Params& params : family()) {
    Lengths lengths;
    Data joined;
    Splitter splitter(Chunker(params), [&](std::span<const uint8_t> chunk) {
      lengths.push_back(chunk.size());
      joined.insert(joined.end(), chunk.begin(), chunk.end());
    });
    for (const size_t longest_piece : {2, 700, 7000, 100'000}) {
      for (std::span<const uint8_t> rest = data; !rest.empty();) {
        const size_t len = std::min<size_t>(random.next() % (longest_piece + 1), rest.size());
        splitter.write(rest.first(len));
        rest = rest.subspan(len);
      }
      splitter.finish();
      EXPECT_EQ(std::exchange(lengths, {}), cut(params, data)) << describe(params);
      EXPECT_TRUE(std::exchange(joined, {}) == data) << describe(params);
    }
    splitter.finish();
    EXPECT_TRUE(lengths.empty()) << "an empty stream has no chunks";
  }
}

TEST(Family, FieldsRoundTrip) {
  for (const Params& params : family()) {
    EXPECT_EQ(from_fields(to_fields(params)), params) << describe(params);
  }
}

}  // namespace
}  // namespace dedupfs::chunker
