#pragma once

#include "store/check/findings.h"
#include "store/layout.h"

// Putting a sound catalog file in the place of a ruined or missing one.
namespace dedupfs::store {

// Builds one beside it: from its own rows if all that describe files can still be read, and
// otherwise, if `may_restore`, from the newest good spare copy. Returns whether it could.
bool prepare_catalog(Disk& disk, const Layout& layout, bool may_restore, Findings& findings);

// Swaps that in, and keeps the ruined one in backup/.
void install_catalog(Disk& disk, const Layout& layout, Findings& findings);

}  // namespace dedupfs::store
