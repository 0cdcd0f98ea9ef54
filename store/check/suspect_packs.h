#pragma once

#include <map>

#include "store/check/findings.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// Each with the first failure that concerns it.
using SuspectPacks = std::map<PackId, std::string>;

// Holds every chunk against its address, on all cores, and returns the packs in which one fails.
//
// Going pack by pack would decode a base again for each of its deltas. Here they are read with
// their base instead, which reaches them all only if the catalog has passed its checks.
SuspectPacks find_suspect_packs(Volume& volume, Findings& findings);

}  // namespace dedupfs::store
