#pragma once

#include "store/base/error.h"
#include "tools/common/detaching.h"

namespace dedupfs::tools {

// Returns once the volume is unmounted and all that was written to it is durable. If it is in use
// elsewhere, as a lazy unmount may leave it, that holds for what was written so far. A dead mount
// is cleared away, and reported with ENOTCONN.
void unmount_durably(const Mount& mount, Unmounting how, const Log& log);

}  // namespace dedupfs::tools
