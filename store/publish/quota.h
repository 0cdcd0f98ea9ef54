#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// A bucket at its quota takes no new copy of the catalog, so the packs in the trash would wait for
// ever. This deletes those that the copies there need only for files and snapshots that have
// been deleted since. All others can still be restored from them. Returns whether it deleted any.
bool delete_ahead_of_copy(Volume& volume, Progress& progress);

}  // namespace dedupfs::store
