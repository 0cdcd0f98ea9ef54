#pragma once

#include "store/check/findings.h"
#include "store/volume.h"

namespace dedupfs::store {

enum class Depth {
  kStructure,  // the catalog, the tree, all counts, and that every pack is there
  kData        // that, and every chunk against its address
};

// The worst that a check found, in the order of what it takes to repair.
enum class Harm {
  kNone,
  kRows,        // the tree, or a count
  kData,        // a chunk or a pack
  kCatalogFile  // its pages or its schema
};

// Changes nothing, and needs the volume to itself. Memory use does not grow with the volume: large
// intermediate results go to SQLite's temporary files.
Harm check_volume(Volume& volume, Depth depth, Findings& findings);

}  // namespace dedupfs::store
