#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdio>

#include "chunker/chunker.h"
#include "tests/chunker/samples.h"

namespace dedupfs::chunker {
namespace {

auto refuses(const std::string& words) {
  return testing::ThrowsMessage<std::invalid_argument>(testing::HasSubstr(words));
}

auto resolving(const Settings& settings) {
  return [settings] { resolve(settings); };
}

auto reading(const Fields& fields) {
  return [fields] { from_fields(fields); };
}

double mean_over_average(const Settings& settings, std::span<const uint8_t> data) {
  const auto chunks = static_cast<double>(cut(resolve(settings), data).size());
  return static_cast<double>(data.size()) / chunks / settings.avg_len;
}

// Each sample has over 16,000 chunks, which puts its own noise under 0.7%.
TEST(Resolve, EveryRuleHasTheMeanAskedFor) {
  const Data data = random_data(48 << 20);
  for (Settings settings :
       {Settings{1024, 2048, 4096}, Settings{1024, 2048, 2560}, Settings{64, 1000, 2000},
        Settings{64, 1000, 1040}, Settings{300, 777, 1 << 20}}) {
    for (const RuleKind rule : every<RuleKind>()) {
      settings.rule = rule;
      const auto sample = std::span(data).first(24'000 * settings.avg_len);
      EXPECT_NEAR(mean_over_average(settings, sample), 1, 0.02) << describe(settings);
    }
  }
}

// Far from max_len, a constant threshold has a mean that needs no sample to know.
TEST(Resolve, AgreesWithTheFormulaWhereThereIsOne) {
  for (const uint32_t min_len : {64, 1000, 30'000}) {
    const Params params = resolve({min_len, 65'536, kLongestMaxLen, RuleKind::kExponential});
    EXPECT_NEAR((min_len + 0x1p32 / params.threshold) / params.avg_len, 1, 0.007) << min_len;
  }
}

TEST(Resolve, EverySumHasAboutTheMeanAskedFor) {
  const Data data = random_data(8 << 20);
  for (const SumKind sum : every<SumKind>()) {
    for (const MapKind map : every<MapKind>()) {
      const Settings settings{2048, 4096, 8192, RuleKind::kRegression, {sum, map}};
      SCOPED_TRACE(describe(settings) + " " + name_of(map));
      if (sum == SumKind::kRGear && map == MapKind::kOrd) {
        EXPECT_THAT(resolving(settings), refuses("too few distinct hashes")) << "it has 9 bits";
      } else {
        EXPECT_NEAR(mean_over_average(settings, data), 1, 0.1);
      }
    }
  }
}

TEST(Resolve, KeepsTheSizesGiven) {
  for (const Settings& settings :
       {Settings{}, Settings{256, 512, 1024}, Settings{4096, 8192, 10240},
        Settings{4 << 20, 8 << 20, 16 << 20}}) {
    EXPECT_EQ(describe(resolve(settings)), describe(settings));
  }
}

TEST(Resolve, RegressionIsCoarseOnlyForALongAverage) {
  const Params params = resolve({4096, 8192, 10240});
  EXPECT_GT(params.grain, 1);
  EXPECT_EQ(from_fields(to_fields(params)), params);
  EXPECT_EQ(resolve({}).grain, 1);
}

TEST(Resolve, FixedChunksAreTheAverage) {
  EXPECT_EQ(cut(resolve({256, 500, 1024, RuleKind::kFixed}), random_data(1200)),
            (Lengths{500, 500, 200}));
}

TEST(Resolve, RefusesImpossibleSizes) {
  EXPECT_THAT(resolving({1024, 2048, (16 << 20) + 1}), refuses("to 16777216, not 16777217"));
  EXPECT_THAT(resolving({63, 2048, 4096}), refuses("minimum chunk size must be from 64 to 4094"));
  EXPECT_THAT(resolving({8192, 2048, 4096}), refuses("minimum chunk size"));
  EXPECT_THAT(resolving({4096, 4096, 4096}), refuses("minimum chunk size"));
  EXPECT_THAT(resolving({0, 0, 0}), refuses("maximum chunk size"));
  EXPECT_THAT(resolving({1024, 8192, 4096, RuleKind::kFixed}), refuses("from 1024 to 4096"));
}

TEST(Resolve, NamesARangeThatCanBeReached) {
  std::string message;
  try {
    resolve({256, 5000, 1024});
  } catch (const std::invalid_argument& error) {
    message = error.what();
  }
  const std::string range = message.substr(0, message.find(", not"));
  uint32_t shortest = 0;
  uint32_t longest = 0;
  ASSERT_EQ(std::sscanf(&range.at(range.find("from")), "from %u to %u", &shortest, &longest), 2);

  const Data data = random_data(8 << 20);
  EXPECT_NEAR(mean_over_average({256, shortest, 1024}, data), 1, 0.02);
  EXPECT_NEAR(mean_over_average({256, longest, 1024}, data), 1, 0.02);
  for (const uint32_t outside : {0U, 256U, shortest - 1, longest + 1}) {
    EXPECT_THAT(resolving({256, outside, 1024}), refuses(range));
  }
}

TEST(Resolve, RefusesASumTooCoarseForTheAverage) {
  EXPECT_THAT(resolving({64,
                         20'000,
                         1 << 20,
                         RuleKind::kExponential,
                         {.kind = SumKind::kBuzhash, .map = MapKind::kOrd, .window = 4}}),
              refuses("too few distinct hashes"));
}

TEST(Resolve, RefusesOptionsThatDoNotFitTheSum) {
  const auto with = [](const SumSettings& sum) { return resolving({.sum = sum}); };
  EXPECT_THAT(with({.window = 16}), refuses("mgear has no option 'window'"));
  EXPECT_THAT(with({.kind = SumKind::kRabin, .seed = 1}), refuses("no option 'seed'"));
  EXPECT_THAT(with({.kind = SumKind::kRabin, .window = 0}), refuses("window must be from 4"));
  EXPECT_THAT(with({.kind = SumKind::kRabin, .window = 32768}), refuses("must be shorter"));
  EXPECT_THAT(with({.kind = SumKind::kRollsum, .base = 7}), refuses("0xfff1"));
  EXPECT_THAT(with({.kind = SumKind::kRabinKarp, .multiplier = 6}), refuses("odd"));
}

TEST(Fields, EachOneIsNeeded) {
  for (const SumKind sum : every<SumKind>()) {
    const Fields whole = to_fields(resolve({256, 512, 1024, RuleKind::kFixed, {sum}}));
    for (const auto& [name, value] : whole) {
      Fields fields = whole;
      fields.erase(name);
      EXPECT_THAT(reading(fields), refuses("'" + name + "' is missing"));
    }
  }
}

TEST(Fields, UnknownAndUnsafeValuesAreRefused) {
  const Fields good = to_fields(resolve({256, 512, 1024}));
  const auto with = [&](const std::string& name, const Fields::mapped_type& value) {
    Fields fields = good;
    fields[name] = value;
    return reading(fields);
  };
  EXPECT_THAT(with("colour", "red"), refuses("'colour' is unknown"));
  EXPECT_THAT(with("window", 32U), refuses("'window' is unknown"));
  EXPECT_THAT(with("rollsum", "md5"), refuses("no rolling sum 'md5'"));
  EXPECT_THAT(with("cut", "fixed"), refuses("equal minimum and maximum"));
  EXPECT_THAT(with("cut", 3U), refuses("wrong type"));
  EXPECT_THAT(with("min_len", "256"), refuses("wrong type"));
  EXPECT_THAT(with("min_len", 0U), refuses("minimum chunk size"));
  EXPECT_THAT(with("avg_len", 1025U), refuses("average chunk size"));
  EXPECT_THAT(with("max_len", 1U << 30), refuses("maximum chunk size"));
  EXPECT_THAT(with("max_len", (uint64_t{1} << 32) + 1024), refuses("too large"));
  EXPECT_THAT(with("grain", 0U), refuses("grain must be from 1"));
  EXPECT_THAT(with("threshold", 1U << 31), refuses("runs of one byte"));
}

TEST(Chunker, RefusesParamsThatWereNotResolved) {
  EXPECT_THAT([] { return Chunker(Params{}); }, refuses("missing"));
}

}  // namespace
}  // namespace dedupfs::chunker
