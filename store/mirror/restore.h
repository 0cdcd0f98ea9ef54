#pragma once

#include "store/publish/ownership.h"

namespace dedupfs::store {

// Downloads a mirror, or a volume in a bucket, into an ordinary local volume, and writes nothing
// there. STORE is first attached for reading, and becomes local with its last pack. So after a
// failure it can be browsed, and another call attaches it again and keeps the packs that it has.
Attached restore_volume(const Path& store, const Location& location, AttachRules rules,
                        const VolumeOptions& options, Progress& progress);

}  // namespace dedupfs::store
