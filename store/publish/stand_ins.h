#pragma once

#include "store/base/progress.h"
#include "store/remote/inventory.h"

namespace dedupfs::store {

// Points the chunks of a catalog that has come from a mirror to the packs that the mirror really
// has. It is durable on return. `read_moves` may give none, and leave those chunks lost.
using ReadMoves = std::function<std::vector<Move>(const StandIn&)>;
void apply_stand_ins(Disk& disk, const Path& catalog, const std::vector<StandIn>& stand_ins,
                     const ReadMoves& read_moves, Progress& progress);

}  // namespace dedupfs::store
