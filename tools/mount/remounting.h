#pragma once

#include "tools/mount/mounting.h"

namespace dedupfs::tools {

// Gives a live mount the options that a new one would get from this request. Returns once the
// daemon has followed: if they are read-only, all is durable and nothing more is written to STORE.
void remount(const MountRequest& request);

}  // namespace dedupfs::tools
