#pragma once

#include "store/check/check.h"

// Putting the bucket of an unmounted volume right.
namespace dedupfs::store {

// Goes on from a STORE whose bucket has lost its latest state. Unless `may_lose`, it
// refuses if files would be damaged, and the bucket stays as it is.
void resync(Volume& volume, bool may_lose, Progress& progress);

// Saves what it can of the packs that are noted as damaged, and uploads the catalog as it is now.
void mend_bucket(Volume& volume, Findings& findings);

}  // namespace dedupfs::store
