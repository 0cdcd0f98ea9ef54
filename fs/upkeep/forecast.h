#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

// The bytes of packs that reclaiming would give back now, if it repacked those with that much
// garbage. It changes nothing. What recutting files and shrinking the catalog would add is left
// out.
uint64_t forecast_reclaimed_bytes(Core& core, int garbage_percent, store::Progress& progress);

}  // namespace dedupfs::fs
