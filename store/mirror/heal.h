#pragma once

#include "store/mirror/dest.h"
#include "store/mirror/favours.h"

namespace dedupfs::store {

// Fetches what a mirror has of the packs that the volume has noted as damaged. If a pack was made
// by repacking, its records are looked for in the mirror's older ones. Returns how many bytes it
// has fetched.
uint64_t heal_from(VolumeLine& volume, Dest& dest, const Log& log, Progress& progress);

}  // namespace dedupfs::store
