#pragma once

#include "fs/core.h"
#include "fs/transfer/tree_sink.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

// Sends a file or a tree, live or from a snapshot, as it is at one moment. Its top gets the path
// `top_path`. A volume with no room for that sends it as it goes, and throws if a file or a
// directory changes meanwhile. It also throws at the first file that is damaged, or that the caller
// may not read.
void export_tree(Core& core, const Caller& caller, Node top, std::string_view top_path,
                 TreeSink& sink, store::Progress& progress);

}  // namespace dedupfs::fs
