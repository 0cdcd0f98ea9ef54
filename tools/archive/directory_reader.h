#pragma once

#include "fs/transfer/tree_sink.h"
#include "store/disk/file.h"

namespace dedupfs::tools {

// Sends a directory and all that is below it, following no link but at the top. Returns false if a
// file has changed or gone meanwhile, each of which is logged. Throws if one cannot be read.
bool read_directory(const store::Path& top, fs::TreeSink& sink, const Log& log);

}  // namespace dedupfs::tools
