#pragma once

#include "store/repair/record_survey.h"

// Rebuilding what the catalog knows of chunks and packs from the packs themselves.
namespace dedupfs::store {

struct Reindexed {
  std::vector<ChunkId> newer;       // than the catalog, in the order they were written
  bool has_lost_some = false;       // whether a chunk is left with no intact record
  std::set<PackId> with_stale_ids;  // no chunk is left in them, unless the disk is full
};

// Reads every pack. Enters the packs that the catalog lacks, and points each chunk that is missing
// or damaged to an intact record with its address, if there is one. Counts are left to `recount`.
Reindexed reindex(Volume& volume, const SealedPacks& sealed, Findings& findings);

}  // namespace dedupfs::store
