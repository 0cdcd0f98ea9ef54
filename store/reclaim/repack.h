#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// Has the pack being filled sealed, if enough of it is garbage, so that it too can be repacked.
void seal_if_sparse(Volume& volume, int garbage_percent, uint64_t least_garbage_bytes);

// Of the `newest` packs, those that are far from full, oldest first.
std::vector<Pack> small_packs(Volume& volume, size_t newest);

// Copies the pack's live records to the pack being filled. One that fails its checksum is logged
// and stays, and so does its pack. Throws ENOSPC, having done nothing, if there is no room. It ends
// at a record that is out of reach.
void repack(Volume& volume, const Pack& pack, Reach reach, Progress& progress);

// Removes packs in which no chunk lies, after a commit that says so.
void remove_packs(Volume& volume, const std::vector<Pack>& packs);

}  // namespace dedupfs::store
