#pragma once

#include "tools/common/mount_table.h"
#include "tools/mount/mount_options.h"

namespace dedupfs::tools {

struct MountRequest {
  Path store;
  Path mountpoint;
  MountOptions options;
  bool in_foreground = false;
  bool may_create = false;
};

// Checks the request, mounts, and serves until the mount ends. Returns the exit code: in the
// background case, the caller's comes as soon as the mount works.
int run_mount(const MountRequest& request);

}  // namespace dedupfs::tools
