#pragma once

#include "store/publish/ownership.h"

namespace dedupfs::store {

// Gives a STORE that only reads this location its catalog anew, since a mirror may have been mended
// or have gone on. It keeps its packs, and after a failure its old state.
Attached attach_again(const Path& store, const Location& location, const AttachRules& rules,
                      const VolumeOptions& options, Progress& progress);

}  // namespace dedupfs::store
