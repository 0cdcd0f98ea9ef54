#pragma once

#include "store/publish/ownership.h"

namespace dedupfs::store {

struct Restored : Attached {
  uint64_t damaged_packs = 0;  // never without `may_go_back`
};

// Downloads a mirror, or a volume in a bucket, into an ordinary local volume, and writes nothing
// there. STORE is first attached for reading, and becomes local with its last pack. So after a
// failure it can be browsed, and another call goes on with it.
Restored restore_volume(const Path& store, const Location& location, AttachRules rules,
                        const VolumeOptions& options, Progress& progress);

}  // namespace dedupfs::store
