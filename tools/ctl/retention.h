#pragma once

#include <cstdint>
#include <vector>

namespace dedupfs::tools {

struct Retention {
  uint32_t last = 0;
  uint32_t daily = 0;   // the newest of each of that many days that have one, in local time
  uint32_t weekly = 0;  // the same for weeks, which start on Monday
};

// Takes the times of snapshots, oldest first. One is kept if any rule keeps it.
std::vector<bool> choose_kept(const std::vector<int64_t>& taken_s, const Retention& retention);

}  // namespace dedupfs::tools
