#pragma once

#include "store/check/check.h"
#include "store/check/damage_map.h"

namespace dedupfs::store {

struct PackVerdict {
  std::vector<std::string> problems;
  std::vector<ChunkId> bad_chunks;
};

// Checks one pack. It is safe on a live volume, from any thread that holds no Transaction.
PackVerdict check_pack(Volume& volume, PackId id, Depth depth);

// Checks every pack, on all cores.
void check_packs(Volume& volume, Depth depth, DamageMap& damage, Findings& findings);

}  // namespace dedupfs::store
