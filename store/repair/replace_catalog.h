#pragma once

#include "store/check/findings.h"
#include "store/disk/layout.h"

// Putting a sound catalog file in the place of a ruined or missing one.
namespace dedupfs::store {

// Builds one beside it: from its own rows if all that describe files can still be read, and
// otherwise, if `may_restore`, from the newest good spare copy. That must hold `least_commit`, or
// it would go on to replace a newer copy elsewhere. Returns whether it could.
bool prepare_catalog(Disk& disk, const Layout& layout, bool may_restore, int64_t least_commit,
                     Findings& findings);

// Swaps that in, and keeps the ruined one in backup/.
void install_catalog(Disk& disk, const Layout& layout, Findings& findings);

}  // namespace dedupfs::store
