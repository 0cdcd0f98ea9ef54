#pragma once

#include "store/volume/copy_files.h"
#include "store/volume/volume.h"

// The compressed copies of the catalog in STORE/backup/, from which fsck restores a ruined one.
namespace dedupfs::store {

// Commits, and unless the newest copy is of that commit, copies it while the volume goes on
// working. Two states are kept; every page is checked on its way into one. Throws ENOSPC if there
// is no room. Any thread may call.
void refresh_spare_copy(Volume& volume, Progress& progress);

// It can be read even after newer copies have taken its place.
struct OpenSpareCopy : SpareCopy {
  File file;
};

std::vector<OpenSpareCopy> open_copies(Disk& disk, const Chain& chain);

// Takes a copy in any case, of a commit that names only sealed packs, and returns its chain.
// `at_commit` runs, perhaps more than once, when that commit is the last.
std::vector<OpenSpareCopy> take_sealed_copy(
    Volume& volume, Progress& progress, const std::function<void()>& at_commit = [] {});

// The same, unless the newest copy is such, and nothing has changed since.
std::vector<OpenSpareCopy> refresh_sealed_copy(Volume& volume, Progress& progress,
                                               const std::function<void()>& at_commit);

// Reads the copies, and the spare format.json, and returns those that are not whole.
std::vector<Path> find_damaged_spares(Volume& volume, Progress& progress);

// Removes these and the links on them, and takes new ones. Returns whether there was room for that.
bool replace_spares(Volume& volume, const std::vector<Path>& damaged, Progress& progress);

}  // namespace dedupfs::store
