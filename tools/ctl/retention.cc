#include "tools/ctl/retention.h"

#include <ctime>
#include <optional>

namespace dedupfs::tools {
namespace {

int64_t local_day(int64_t seconds) {
  const time_t time = seconds;
  tm local{};
  ::localtime_r(&time, &local);
  return (seconds + local.tm_gmtoff) / (24 * 60 * 60);
}

// Day 0 was a Thursday.
int64_t local_week(int64_t seconds) { return (local_day(seconds) + 3) / 7; }

}  // namespace

std::vector<bool> choose_kept(const std::vector<int64_t>& taken_s, const Retention& retention) {
  std::vector<bool> kept(taken_s.size());
  const auto keep_newest = [&](uint32_t count, auto period_of) {
    std::optional<int64_t> last_period;
    for (size_t i = taken_s.size(); i-- > 0 && count > 0;) {
      if (const int64_t period = period_of(i); period != last_period) {
        kept[i] = true;
        last_period = period;
        --count;
      }
    }
  };
  keep_newest(retention.last, [](size_t i) { return i; });
  keep_newest(retention.daily, [&](size_t i) { return local_day(taken_s[i]); });
  keep_newest(retention.weekly, [&](size_t i) { return local_week(taken_s[i]); });
  return kept;
}

}  // namespace dedupfs::tools
