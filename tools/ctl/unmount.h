#pragma once

#include "store/error.h"
#include "tools/common/mount_table.h"

namespace dedupfs::tools {

// Returns once the volume is unmounted and all that was written to it is durable.
void unmount_durably(const Path& mountpoint, const Log& log);

}  // namespace dedupfs::tools
