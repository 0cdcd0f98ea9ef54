// Volumes depend on these cuts. If a test here fails, mend the code: the values must never change.

#include <gtest/gtest.h>

#include "chunker/sums/options.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

// Changes if any cut moves.
uint32_t fingerprint(const Lengths& lengths) {
  uint32_t print = 0;
  for (const size_t len : lengths) {
    print = print * 1'000'003 + static_cast<uint32_t>(len);
  }
  return print;
}

TEST(Golden, DefaultVolume) {
  const Params params = from_fields({{"rollsum", "mgear"},
                                     {"map", "ord"},
                                     {"cut", "regression"},
                                     {"min_len", 32768U},
                                     {"avg_len", 65536U},
                                     {"max_len", 131072U},
                                     {"threshold", 112104U}});
  EXPECT_EQ(resolve({}), params);
  const Lengths expected = {39229,  115080, 126236, 125976, 111943, 44578,
                            106488, 124836, 75425,  110210, 68575};
  on_every_target([&] { EXPECT_EQ(cut(params, mixed_data(1 << 20)), expected); });
}

TEST(Golden, CoarseRegression) {
  const Params params{
      {4096, 8192, 10240, RuleKind::kRegression, defaults_of(SumKind::kMGear)}, 0, 1'500'000};
  EXPECT_EQ(fingerprint(cut(params, mixed_data(400'000))), 0xad85c9f8);
}

struct Row {
  const char* sum;
  uint32_t threshold;
  std::array<uint32_t, Names<RuleKind>::kAll.size()> prints;  // In the order of every<RuleKind>().
};

// clang-format off
constexpr std::array<Row, Names<SumKind>::kAll.size()> kRows = {{
    {"rollsum", 40'000'000,
     {0xe83b1980, 0x181834ee, 0x7fb36936, 0x44c61838, 0x90f67692, 0x0d55a03e,
      0x3e0a6d40, 0xab94ad2e, 0x1841889a, 0x12ac8bba, 0x95ce3978}},
    {"rabinkarp", 3'000'000,
     {0xa06d1b90, 0x41bf0af4, 0x2449832a, 0x09d4b97a, 0x302a197c, 0xb00f3f70,
      0x38c4efda, 0xb750b184, 0x4e9132f6, 0x2c879f14, 0x95ce3978}},
    {"buzhash", 3'000'000,
     {0x3296c328, 0xbba96454, 0x9c4a0c5c, 0x6b88cdd6, 0x1c548f8a, 0x67acc9e0,
      0xd205e7fe, 0x16c81c62, 0xce917c44, 0x6dfbfcc4, 0x95ce3978}},
    {"gear", 3'000'000,
     {0x690c4360, 0x20b4091a, 0x3c3e0816, 0xad5aad02, 0x82d30d56, 0xa76a8c90,
      0x1d52aa1a, 0x9d4ddb16, 0x84b2c082, 0x39de870e, 0x95ce3978}},
    {"rgear", 3'000'000,
     {0x73137744, 0x0cad21a6, 0x8dad94ae, 0x38935198, 0xcd853fcc, 0x08079214,
      0xa11b65b6, 0xf228c742, 0xcfc67b64, 0x9bc95ee4, 0x95ce3978}},
    {"ugear", 3'000'000,
     {0xfb5bca6c, 0x2b5b9796, 0x6bebce36, 0x08d8897e, 0xfbd8c740, 0x83833990,
      0x59984e5e, 0xfb7aea3e, 0x01f51be4, 0x3283e2de, 0x95ce3978}},
    {"mgear", 3'000'000,
     {0xf72f66be, 0xb5d71944, 0xbffd591e, 0x1bed2780, 0x408efe30, 0x03ace6c4,
      0x0a5d9bee, 0xc4424c12, 0xd702b5b8, 0x6725f806, 0x95ce3978}},
    {"pcompress", 3'000'000,
     {0x8622b474, 0x2a2d462a, 0x97e43088, 0x53f25358, 0xb7a6eba4, 0x3a8d12b0,
      0x3712a330, 0xed4ff084, 0x6a206686, 0x936c6c5e, 0x95ce3978}},
    {"rabin", 3'000'000,
     {0xe26c7080, 0x1ec1089c, 0x168cd840, 0xdd3368cc, 0x1b90749e, 0x325f6cba,
      0x7f36a034, 0xe61636dc, 0x15043dce, 0xa8095a2e, 0x95ce3978}},
}};
// clang-format on

TEST(Golden, EverySumUnderEveryRule) {
  const Data data = mixed_data(400'000);
  for (const Row& row : kRows) {
    decltype(row.prints) prints;
    for (const RuleKind rule : every<RuleKind>()) {
      const Settings settings =
          rule == RuleKind::kFixed ? Settings{1500, 1500, 1500} : Settings{500, 1500, 3000};
      Params params{settings, row.threshold};
      params.sum = defaults_of(named<SumKind>(row.sum));
      params.rule = rule;
      prints.at(static_cast<size_t>(rule)) = fingerprint(cut(params, data));
    }
    EXPECT_EQ(prints, row.prints) << row.sum;
  }
}

}  // namespace
}  // namespace dedupfs::chunker
