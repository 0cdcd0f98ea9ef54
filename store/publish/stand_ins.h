#pragma once

#include "store/base/progress.h"
#include "store/remote/inventory.h"

namespace dedupfs::store {

// Points the chunks of a catalog that has come from a mirror to the packs that the mirror really
// has. It is durable on return. `read_moves` may give none, and leave those chunks lost.
using ReadMoves = std::function<std::vector<Move>(const StandIn&)>;
void apply_stand_ins(Disk& disk, const Path& catalog, const std::vector<StandIn>& stand_ins,
                     const ReadMoves& read_moves, Progress& progress);

// How many of the packs that such a catalog uses are missing there, or have the wrong size.
uint64_t count_missing_packs(Disk& disk, const Path& catalog, Vault& vault, Progress& progress);

}  // namespace dedupfs::store
