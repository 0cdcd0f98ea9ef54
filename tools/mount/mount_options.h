#pragma once

#include <string>
#include <vector>

#include "fs/core.h"

namespace dedupfs::tools {

struct MountOptions {
  store::Access access = store::Access::kReadWrite;
  fs::AtimeRule atime_rule = fs::AtimeRule::kRelative;
  uint64_t cache_bytes = store::VolumeOptions().cache_bytes;
  std::vector<std::string> for_fuse;
};

// Takes the values of each -o. A later option overrides an earlier one. Throws
// std::invalid_argument, naming it, for one that is unknown.
MountOptions parse_mount_options(const std::vector<std::string>& lists);

}  // namespace dedupfs::tools
