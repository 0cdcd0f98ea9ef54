#pragma once

#include "store/check/check.h"

namespace dedupfs::store {

enum class Mandate {
  kNone,      // change nothing
  kLossless,  // every repair but going back to a spare copy of the catalog
  kFull
};

enum class Outcome { kClean, kRepaired, kDamaged };

// Checks a STORE and, within the mandate, repairs it. It discards no data that can be read, and
// leaves what cannot be read unreadable. If it is killed, the volume refuses to mount until it has
// been run again. Throws if it cannot run at all.
Outcome check_and_repair(const Path& store, VolumeOptions options, Depth depth, Mandate mandate,
                         Findings& findings);

}  // namespace dedupfs::store
