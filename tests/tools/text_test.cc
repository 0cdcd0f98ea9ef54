#include <gtest/gtest.h>

#include "tools/common/mount_table.h"
#include "tools/common/printable.h"
#include "tools/common/terminal.h"
#include "tools/ctl/retention.h"

namespace dedupfs::tools {
namespace {

TEST(Printable, KeepsTextAndEscapesTheRest) {
  EXPECT_EQ(printable("caf\xc3\xa9 \xf0\x9f\x90\x88 \"x\""), "caf\xc3\xa9 \xf0\x9f\x90\x88 \"x\"");
  EXPECT_EQ(printable("a\n\x1b[2J\x7f\\"), R"(a\x0a\x1b[2J\x7f\\)");
  EXPECT_EQ(printable("\xff\xc0\xaf\xed\xa0\x80\xc3"), R"(\xff\xc0\xaf\xed\xa0\x80\xc3)");
  EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");
  EXPECT_EQ(printable(std::string{'\xe2', '\x80', '\xae'}), R"(\xe2\x80\xae)");
}

TEST(Terminal, Counts) {
  EXPECT_EQ(counted(1, "file"), "1 file");
  EXPECT_EQ(counted(999, "file"), "999 files");
  EXPECT_EQ(counted(1234567, "file"), "1,234,567 files");
}

TEST(Paths, OutermostComparesWholeNames) {
  EXPECT_EQ(outermost({"/a/b", "/a b", "/a", "/ab", "/a"}),
            (std::vector<Path>{"/a", "/a b", "/ab"}));
}

TEST(Retention, KeepsWhatAnyRuleKeeps) {
  ::setenv("TZ", "UTC-10", 1);
  ::tzset();
  constexpr int64_t kHour = 3600;
  constexpr int64_t kMonday = 1'704'031'200;  // 2024-01-01 00:00 in that zone
  const std::vector<int64_t> times = {kMonday - 200 * kHour, kMonday - 30 * kHour,
                                      kMonday - 2 * kHour,   kMonday - kHour,
                                      kMonday + kHour,       kMonday + 2 * kHour};
  using Kept = std::vector<bool>;
  EXPECT_EQ(choose_kept(times, {.last = 2}), (Kept{false, false, false, false, true, true}));
  EXPECT_EQ(choose_kept(times, {.daily = 3}), (Kept{false, true, false, true, false, true}));
  EXPECT_EQ(choose_kept(times, {.weekly = 9}), (Kept{true, false, false, true, false, true}));
  EXPECT_EQ(choose_kept(times, {.last = 2, .weekly = 2}),
            (Kept{false, false, false, true, true, true}));
}

}  // namespace
}  // namespace dedupfs::tools
