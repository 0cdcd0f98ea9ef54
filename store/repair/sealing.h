#pragma once

#include <map>

#include "store/base/digest.h"
#include "store/disk/file.h"
#include "store/disk/layout.h"

// The first steps of a repair, which need no catalog.
namespace dedupfs::store {

// The names that a repair has given to the files in chunks/open/.
using SealedPacks = std::map<PackId, Digest>;

// Keeps the volume from mounting until the repair is finished.
void mark_as_under_repair(Disk& disk, const Layout& layout);

// Seals each file in chunks/open/ with every record that it has, whatever the catalog says of it.
// The result includes those of an earlier try at this repair.
SealedPacks seal_open_packs(Disk& disk, const Layout& layout);

}  // namespace dedupfs::store
