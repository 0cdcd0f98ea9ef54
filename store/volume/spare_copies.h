#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

// The compressed copies of the catalog in STORE/backup/, from which fsck restores a ruined one.
namespace dedupfs::store {

struct SpareCopy {
  Path path;
  int64_t commit = 0;  // the number of the last commit that it holds
  int64_t taken_s = 0;
};

// Newest first.
std::vector<SpareCopy> list_spare_copies(const Layout& layout);

// Commits, and unless the newest copy is of that commit, copies it while the volume goes on
// working. Two copies are kept; every page is checked on its way into one. Throws ENOSPC if there
// is no room. Any thread may call.
void refresh_spare_copy(Volume& volume, Progress& progress);

// It can be read even after newer copies have taken its place.
struct OpenSpareCopy : SpareCopy {
  File file;
};

// Takes a copy in any case, of a commit that names only sealed packs.
OpenSpareCopy take_sealed_copy(Volume& volume, Progress& progress);

// Reads the copies, and the spare format.json, and returns those that are not whole.
std::vector<Path> find_damaged_spares(Volume& volume, Progress& progress);

// Removes these, and takes new ones. Returns whether there was room for that.
bool replace_spares(Volume& volume, const std::vector<Path>& damaged, Progress& progress);

// Expands a copy that comes in blocks, up to an empty one. Throws Damage if it is not whole.
void expand_blocks(const std::string& name, const std::function<Bytes(uint64_t index)>& read_block,
                   const std::function<void(ByteView)>& take);

// Durably writes the catalog that a copy holds to `target`. Throws Damage if the copy is not whole.
void expand_spare_copy(Disk& disk, const SpareCopy& copy, const Path& target);

}  // namespace dedupfs::store
