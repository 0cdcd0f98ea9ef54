#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "tests/chunker/samples.h"
#include "tools/common/chunker_options.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

using chunker::Settings;
using testing::ElementsAre;

std::vector<Settings> parse(const std::string& arguments, Choose choose = Choose::kOne) {
  CLI::App app;
  const ChunkerOptions options(app, choose);
  app.parse(arguments);
  return options.settings();
}

TEST(Sizes, ParsesEverySpelling) {
  for (const char* text : {"65536", "65536B", "64k", "64K", "64KiB", "64kiB"}) {
    EXPECT_EQ(parse_size(text), 65536) << text;
  }
  EXPECT_EQ(parse_size("0"), 0);
  EXPECT_EQ(parse_size("3m"), 3 << 20);
  EXPECT_EQ(parse_size("5GiB"), uint64_t{5} << 30);
  EXPECT_EQ(parse_size("2T"), uint64_t{2} << 40);
  EXPECT_EQ(parse_size("18446744073709551615"), UINT64_MAX);
}

TEST(Sizes, RefusesJunkAndOverflow) {
  for (const char* text : {"", "k", "-1", "+1", " 1", "1 k", "1.5M", "64KB", "64x", "0x10",
                           "18446744073709551616", "16777216T"}) {
    EXPECT_THROW(parse_size(text), std::invalid_argument) << text;
  }
}

TEST(Sizes, FormatsWithOneDecimal) {
  EXPECT_EQ(format_size(0), "0 B");
  EXPECT_EQ(format_size(1023), "1023 B");
  EXPECT_EQ(format_size(1024), "1.0 KiB");
  EXPECT_EQ(format_size((1 << 20) - 1), "1.0 MiB");
  EXPECT_EQ(format_size(3 << 29), "1.5 GiB");
  EXPECT_EQ(format_size(UINT64_MAX), "16.0 EiB");
}

TEST(ChunkerOptions, SizesLeftOutFollowFromThoseGiven) {
  EXPECT_THAT(parse(""), ElementsAre(Settings{}));
  for (const char* arguments : {"--avg 4k", "--min 2k", "--max 8k", "--min 2k --max 8k"}) {
    EXPECT_THAT(parse(arguments), ElementsAre(Settings{2048, 4096, 8192})) << arguments;
  }
  EXPECT_THAT(parse("--avg 4k --max 1M"), ElementsAre(Settings{2048, 4096, 1 << 20}));
  EXPECT_THAT(parse("--avg 12M"), ElementsAre(Settings{6 << 20, 12 << 20, 16 << 20}));
}

TEST(ChunkerOptions, PassesOnTheSumAndItsOptions) {
  const Settings settings =
      parse("--rollsum rollsum --cut nc2 --map pow --window 1k --seed 1 --base 0xfff1").at(0);
  EXPECT_EQ(settings.rule, chunker::RuleKind::kNc2);
  EXPECT_EQ(settings.sum, (chunker::SumSettings{.kind = chunker::SumKind::kRollsum,
                                                .map = chunker::MapKind::kPow,
                                                .window = 1024,
                                                .seed = 1,
                                                .base = 0xfff1}));
  EXPECT_EQ(parse("--rollsum rabinkarp --multiply-last").at(0).sum.multiply_last, 1);
}

TEST(ChunkerOptions, RefusesBadValues) {
  for (const char* arguments : {"--avg 4x", "--max 17M", "--min 1", "--min 4294967396",
                                "--rollsum md5", "--cut all", "--map", "--seed -1", "--base 0x"}) {
    EXPECT_THROW(parse(arguments), CLI::ParseError) << arguments;
  }
}

TEST(ChunkerOptions, ListsMultiplyOut) {
  const auto all = parse("--rollsum gear,rabin --cut rc4,nc1 --window 20", Choose::kMany);
  ASSERT_EQ(all.size(), 4);
  EXPECT_EQ(describe(all[1]), "gear nc1 32768/65536/131072");
  EXPECT_EQ(all[1].sum.window, std::nullopt);
  EXPECT_EQ(all[2].sum.window, 20);
  EXPECT_EQ(parse("--rollsum all --cut all", Choose::kMany), chunker::whole_family({}));

  const auto survey = parse("", Choose::kMany);
  EXPECT_EQ(survey.size(), 11 + 8);
  EXPECT_EQ(survey.at(0), Settings{});
}

}  // namespace
}  // namespace dedupfs::tools
