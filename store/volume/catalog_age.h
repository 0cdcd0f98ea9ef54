#pragma once

#include "store/disk/layout.h"

namespace dedupfs::store {

// Throws Damage if an older file has taken the catalog's place, as in a partial restore. Going on
// from that would undo the copy in the bucket, which is of `copied_commit`.
void require_latest_catalog(Disk& disk, const Layout& layout, int64_t copied_commit);

}  // namespace dedupfs::store
