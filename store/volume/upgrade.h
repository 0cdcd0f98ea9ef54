#pragma once

#include "store/volume/volume.h"

namespace dedupfs::store {

// Gives an unmounted volume those of these features that it lacks, and returns them. With read-only
// access it only returns them. If it is cut short, the volume is sound, and it can be run again.
Features upgrade_volume(const Path& store, const VolumeOptions& options,
                        Features wanted = default_features());

}  // namespace dedupfs::store
