#pragma once

#include "fs/core.h"
#include "store/check/findings.h"

namespace dedupfs::fs {

// Reads and verifies every chunk and catalog page of a live volume, heals what parity or a spare
// copy can give back, and names the files that stay damaged. Its place and what it has found are
// kept in the catalog, so a scrub that is cancelled, or cut off by an unmount, is taken up by the
// next. Returns whether it took one up. With read-only access it starts afresh, and neither mends
// nor keeps anything.
bool scrub(Core& core, store::Findings& findings, store::Progress& progress,
           store::Access access = store::Access::kReadWrite);

// The same for the next packs in turn that make up this share of all, and for those known to be
// damaged. The volume must take changes. Returns how many bytes of packs that was.
uint64_t scrub_part(Core& core, double share, store::Findings& findings, store::Progress& progress);

}  // namespace dedupfs::fs
