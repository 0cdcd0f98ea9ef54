#pragma once

#include "store/base/worker_pool.h"
#include "store/check/check.h"
#include "store/check/damage_map.h"

namespace dedupfs::store {

struct PackVerdict {
  std::vector<std::string> problems;
  std::vector<ChunkId> bad_chunks;
  bool is_file_damaged = false;
  bool is_withheld = false;  // which counts as damaged too
};

// What is wrong with the pack's file as a whole, if anything.
std::optional<std::string> check_pack_file(Volume& volume, const Pack& pack, Depth depth);

// Checks one pack, on all the threads of `pool`, which must have no other work. It is safe on a
// live volume, from any thread that holds no Transaction.
PackVerdict check_pack(Volume& volume, PackId id, Depth depth, WorkerPool& pool);

// Checks every pack, on all cores. `found` is the worst that the checks of the catalog have found.
void check_packs(Volume& volume, Depth depth, Harm found, DamageMap& damage, Findings& findings);

}  // namespace dedupfs::store
