#pragma once

#include "store/progress.h"
#include "store/volume.h"

// The compressed copies of the catalog in STORE/backup/, from which fsck restores a ruined one.
namespace dedupfs::store {

struct SpareCopy {
  Path path;
  int64_t commit = 0;  // the number of the last commit that it holds
  int64_t taken_s = 0;
};

// Newest first.
std::vector<SpareCopy> list_spare_copies(const Layout& layout);

// Whether a commit has been made that the newest copy lacks.
bool spare_copy_is_stale(Volume& volume);

// Commits, and copies that commit while the volume goes on working. Two copies are kept; every page
// is checked on its way into one. Throws ENOSPC if there is no room. One thread at a time may call.
void take_spare_copy(Volume& volume, Progress& progress);

// Durably writes the catalog that a copy holds to `target`. Throws Damage if the copy is not whole.
void expand_spare_copy(Disk& disk, const SpareCopy& copy, const Path& target);

}  // namespace dedupfs::store
