#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

// Cuts afresh the regions that small overwrites have left in slices and short pieces, so that they
// hold on to no dead bytes and deduplicate as if written in one go. Content, holes and times stay.
// Returns whether it left any for being changed within the last `quiet_seconds`.
bool recut_fragmented(Content& content, int64_t quiet_seconds, store::Progress& progress);

}  // namespace dedupfs::fs
