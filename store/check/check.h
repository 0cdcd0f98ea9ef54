#pragma once

#include "store/check/findings.h"
#include "store/volume.h"

namespace dedupfs::store {

enum class Depth {
  kStructure,  // the catalog, the tree, all counts, and that every pack is there
  kData        // that, and every chunk against its address
};

// Changes nothing, and needs the volume to itself. Memory use does not grow with the volume: large
// intermediate results go to SQLite's temporary files.
void check_volume(Volume& volume, Depth depth, Findings& findings);

}  // namespace dedupfs::store
