#pragma once

#include "tools/mount/mounting.h"

namespace dedupfs::tools {

// Gives a live mount the options that a new one would get from this request. Returns once the
// daemon has followed: if they are read-only, all is durable and nothing more is written to STORE.
void remount(const MountRequest& request);

// Shows a volume that is mounted already in a second place, as mount(8) does with a disk. Returns
// false, having done nothing, if there is no such mount to start from.
bool mount_again(const MountRequest& request);

// For a daemon that is ending. Failures are logged.
void detach_other_mounts(const Mount& first, const Log& log);

}  // namespace dedupfs::tools
