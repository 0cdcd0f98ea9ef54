#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <string>

namespace dedupfs::store {

// "45 seconds", "3 hours".
inline std::string describe_duration(int64_t seconds) {
  if (seconds < 120) {
    return fmt::format("{} second{}", std::max<int64_t>(0, seconds), seconds == 1 ? "" : "s");
  }
  if (seconds < 2 * 3600) {
    return fmt::format("{} minutes", seconds / 60);
  }
  return seconds < 48 * 3600 ? fmt::format("{} hours", seconds / 3600)
                             : fmt::format("{} days", seconds / (24 * 3600));
}

}  // namespace dedupfs::store
