#pragma once

#include "store/disk/layout.h"
#include "store/sqlite/vfs.h"

// A partial restore may have put an older file in the place of the catalog or of its WAL, and
// SQLite lays any WAL over any file. `copied_commit` is that of the newest copy in a bucket, or 0.
namespace dedupfs::store {

// How the catalog gives its latest state. Throws Damage if its file is too old for that.
Wal way_to_latest_state(Disk& disk, const Layout& layout, int64_t copied_commit);

// Throws Damage unless it gives that as it is.
void require_latest_catalog(Disk& disk, const Layout& layout, int64_t copied_commit);

}  // namespace dedupfs::store
