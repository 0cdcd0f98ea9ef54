#pragma once

#include "store/check/check.h"

// Putting the bucket of an unmounted volume right.
namespace dedupfs::store {

// Goes on from a STORE whose bucket has lost its latest state. Unless `may_lose`, it
// refuses if files would be damaged, and the bucket stays as it is.
void resync(Volume& volume, bool may_lose, Progress& progress);

// Saves what it can of the packs that are noted as damaged, and replaces damaged copies and log
// entries. If there are none, it leaves the bucket alone.
void mend_bucket(Volume& volume, Depth depth, Findings& findings);

}  // namespace dedupfs::store
