// Runs the dedupfs-chunk that DEDUPFS_CHUNK names, as a user would.

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>

#include "store/base/digest.h"
#include "tests/chunker/samples.h"

namespace dedupfs::tools {
namespace {

using testing::EndsWith;
using testing::HasSubstr;
using testing::StartsWith;

class ChunkCommand : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_NE(std::getenv("DEDUPFS_CHUNK"), nullptr);
    std::string pattern = testing::TempDir() + "dedupfs-chunk-XXXXXX";
    ASSERT_NE(::mkdtemp(pattern.data()), nullptr);
    directory_ = pattern;
    std::filesystem::create_directories(directory_ / "tree/below");
    std::filesystem::create_directory_symlink(".", directory_ / "tree/loop");
    for (const char* name : {"data", "tree/one", "tree/below/two"}) {
      std::ofstream(directory_ / name) << as_text(data());
    }
  }

  void TearDown() override { std::filesystem::remove_all(directory_); }

  static Bytes data() { return chunker::random_data(500'000); }

  std::string contents(const std::string& name) const {
    std::ifstream file(directory_ / name);
    return {std::istreambuf_iterator<char>(file), {}};
  }

  // Leaves the output in the files "out" and "err".
  int run(const std::string& arguments) const {
    const std::string line = fmt::format("cd '{}' && cat data | \"$DEDUPFS_CHUNK\" >out 2>err {}",
                                         directory_.string(), arguments);
    const int status = std::system(line.c_str());
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  }

  std::string output_of(const std::string& arguments) const {
    EXPECT_EQ(run(arguments), 0) << arguments << ": " << contents("err");
    return contents("out");
  }

 private:
  std::filesystem::path directory_;
};

TEST_F(ChunkCommand, SplitListsTheChunksOfAFileOrAPipe) {
  const Bytes bytes = data();
  const chunker::Settings settings{
      2048, 4096, 8192, chunker::RuleKind::kNc1, {chunker::SumKind::kBuzhash}};
  std::string expected;
  size_t offset = 0;
  for (const size_t len : chunker::cut(chunker::resolve(settings), bytes)) {
    const auto digest = store::sha256(ByteView(bytes).subspan(offset, len));
    expected += fmt::format("{} {} {}\n", offset, len, store::to_hex(digest));
    offset += len;
  }
  EXPECT_EQ(output_of("split --rollsum buzhash --cut nc1 --avg 4k data"), expected);
  EXPECT_EQ(output_of("split --rollsum buzhash --cut nc1 --avg 4k -"), expected);
  EXPECT_EQ(output_of("split /dev/null"), "");
}

TEST_F(ChunkCommand, CompareWalksDirectories) {
  const auto rows = nlohmann::json::parse(output_of("compare --json --cut rc4,fixed tree"));
  ASSERT_EQ(rows.size(), 2);
  EXPECT_EQ(rows[1]["cut"], "fixed");
  for (const auto& row : rows) {
    EXPECT_EQ(row["bytes"], 1'000'000);
    EXPECT_EQ(row["duplicate_share"], 0.5);
  }
}

TEST_F(ChunkCommand, CompareDrawsHistograms) {
  const std::string table = output_of("compare --cut fixed --svg plot.svg data data");
  EXPECT_THAT(table, HasSubstr("50.0%"));
  EXPECT_THAT(table, HasSubstr("█"));
  EXPECT_THAT(contents("plot.svg"), StartsWith("<svg "));
  EXPECT_THAT(contents("plot.svg"), HasSubstr("mgear fixed"));
  EXPECT_THAT(contents("plot.svg"), EndsWith("</svg>\n"));
  EXPECT_THAT(output_of("compare --cut rc4 /dev/null"), HasSubstr("0.0%"));
}

TEST_F(ChunkCommand, CompareSaysWhatItLeavesOut) {
  EXPECT_THAT(output_of("compare --rollsum rgear,mgear --map ord --avg 4k data"),
              HasSubstr("mgear"));
  EXPECT_THAT(contents("err"), HasSubstr("leaving out rgear"));
}

TEST_F(ChunkCommand, QualityScoresEverySum) {
  const auto rows = nlohmann::json::parse(output_of("quality --json --window 16 --count 5000 -"));
  ASSERT_EQ(rows.size(), 9);
  EXPECT_EQ(rows[0]["windows"], 5000);
  EXPECT_THAT(output_of("quality --rollsum rabin --map mix --count 99 data"),
              HasSubstr("rabin     mix"));
}

TEST_F(ChunkCommand, FailsWithOneLine) {
  const std::map<std::string, std::string> causes = {
      {"", "subcommand"},
      {"split missing", "cannot open missing"},
      {"split tree", "cannot read tree"},
      {"split data >/dev/full", "No space"},
      {"split --min 8k --avg 4k --max 16k data", "average chunk size must be from"},
      {"split --window 16 data", "mgear has no option"},
      {"split --cut sideways data", "choose from regression"},
      {"compare", "PATH or --synthetic"},
      {"compare --synthetic data", "excludes"},
      {"compare --cut rc4 --svg missing/plot.svg data", "cannot write missing/plot.svg"},
      {"quality /dev/null", "more than 32 bytes"},
  };
  for (const auto& [arguments, cause] : causes) {
    EXPECT_GT(run(arguments), 0) << arguments;
    const std::string complaint = contents("err");
    EXPECT_THAT(complaint, HasSubstr(cause)) << arguments;
    EXPECT_EQ(std::count(complaint.begin(), complaint.end(), '\n'), 1) << complaint;
  }
}

}  // namespace
}  // namespace dedupfs::tools
