#pragma once

#include "store/base/progress.h"
#include "store/check/findings.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

enum class Depth {
  kStructure,  // the catalog, the tree, all counts, and that every pack is there
  kData        // that, every chunk against its address, and the spare copies
};

// The worst that a check found, in the order of what it takes to repair.
enum class Harm {
  kNone,
  kRows,        // the tree, a count, or a spare copy
  kData,        // a chunk or a pack
  kCatalogFile  // its pages or its schema
};

// Returns the files in STORE/backup/ that it found damaged. The volume may be in use.
std::vector<Path> check_spares(Volume& volume, Findings& findings, Progress& progress);

// Changes nothing, and needs the volume to itself. Memory use does not grow with the volume: large
// intermediate results go to SQLite's temporary files.
Harm check_volume(Volume& volume, Depth depth, Findings& findings);

}  // namespace dedupfs::store
