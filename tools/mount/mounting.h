#pragma once

#include "tools/common/mount_table.h"
#include "tools/mount/mount_options.h"

namespace dedupfs::tools {

struct MountRequest {
  Path store;
  Path mountpoint;
  MountOptions options;
  bool in_foreground = false;
  bool may_create = false;  // else it is for mount(8)
};

// The resolved path. Clears away a mount whose daemon was killed, so that mounting again needs no
// other step.
Path usable_mountpoint(const Path& given);

// Throws if either lies in the other. The mount point must be resolved.
void require_apart(const Path& store, const Path& mountpoint);

// Throws if the options do not suit the volume, or the passphrase does not open it.
void check_mount_options(const MountRequest& request);

// Checks the request, mounts, and serves until the mount ends. Returns the exit code: in the
// background case, the caller's comes as soon as the mount works. A remount serves nothing.
int run_mount(MountRequest request);

}  // namespace dedupfs::tools
