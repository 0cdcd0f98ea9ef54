#pragma once

#include "store/check/check.h"

// Putting the bucket of an unmounted volume right.
namespace dedupfs::store {

// Goes on from a STORE whose bucket has lost its latest state. Unless `may_lose`, it
// refuses if files would be damaged, and the bucket stays as it is.
void resync(Volume& volume, bool may_lose, Progress& progress);

// Replaces damaged copies and log entries, if there are any.
void mend_bucket_copies(Volume& volume, Depth depth, Findings& findings);

}  // namespace dedupfs::store
