#pragma once

#include <set>

#include "store/check/findings.h"
#include "store/volume.h"

namespace dedupfs::store {

// Holds every chunk against its address, on all cores, and returns the packs in which one fails.
//
// Going pack by pack would decode a base again for each of its deltas. Here they are read with
// their base instead, which reaches them all only if the catalog has passed its checks.
std::set<PackId> find_suspect_packs(Volume& volume, Findings& findings);

}  // namespace dedupfs::store
