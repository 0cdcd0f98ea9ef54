#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

// Copies a file or a tree, live or from a snapshot, as it is at one moment. Owners, modes, times,
// extended attributes and the hard links within it are kept, and no data moves. The copy appears
// whole or not at all, and is durable on return.
void clone(Core& core, Node source, Node directory, std::string_view name,
           store::Progress& progress);

}  // namespace dedupfs::fs
