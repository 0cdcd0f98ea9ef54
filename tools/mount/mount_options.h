#pragma once

#include <string>
#include <vector>

#include "fs/filesystem.h"
#include "tools/common/bucket_options.h"

namespace dedupfs::tools {

struct MountOptions {
  store::Access access = store::Access::kReadWrite;
  fs::AtimeRule atime_rule = fs::AtimeRule::kRelative;
  std::optional<uint64_t> cache_bytes;
  bool is_remount = false;
  bool may_be_missing = false;      // nofail
  bool unmounts_if_killed = false;  // auto_unmount
  std::vector<std::string> for_fuse;

  // For a volume in a bucket.
  PassphraseSource passphrase;
  VolumeSettings settings;
  std::optional<uint64_t> local_bytes;
  std::optional<std::chrono::seconds> copy_interval;
};

enum class UnknownOptions { kRefuse, kSkip };

// Takes the values of each -o. A later option overrides an earlier one. Throws
// std::invalid_argument, naming it, for one that it refuses.
MountOptions parse_mount_options(const std::vector<std::string>& lists,
                                 UnknownOptions unknown = UnknownOptions::kRefuse);

// What root gets from mount(8) for any other filesystem, where the options do not say otherwise:
// access for all users by the files' modes, setuid programs and devices. A remount cannot change
// the first.
void add_system_defaults(MountOptions& options);

}  // namespace dedupfs::tools
