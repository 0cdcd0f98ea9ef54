#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

// Healing a local volume with bytes from elsewhere, which are trusted no further than they can be
// checked. Any thread may call.
namespace dedupfs::store {

// Whether its own record holds, whatever has become of its base.
bool has_intact_record(Volume& volume, const Chunk& chunk);

// If the bytes are a pack that is noted as damaged, it is put back. Otherwise each intact record in
// them stands in for a damaged one of the same address. It is durable on return.
void take_in(Volume& volume, ByteView bytes, Progress& progress);

}  // namespace dedupfs::store
