#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

// Removing rows that nothing needs, in short steps. Each is safe on a live volume, can be stopped
// anywhere, and takes time in proportion to what it removes.
namespace dedupfs::store {

// The rows that only deleted snapshots saw.
void purge_deleted_snapshots(Volume& volume, Progress& progress);

// Chunks with no extent, delta or pin. Their records become garbage in their packs.
void sweep_chunks(Volume& volume, Progress& progress);

// The index's entries for the chunks that were swept. They are sorted in a scratch database first,
// so that each page of the index is written once.
void drop_stale_keys(Volume& volume, Progress& progress);

// Gives the catalog's free pages back to the disk, once they are worth it.
void shrink_catalog(Volume& volume, Progress& progress);

}  // namespace dedupfs::store
