#pragma once

#include "fs/transfer/tree_sink.h"
#include "tools/archive/owners.h"

namespace dedupfs::tools {

// Sends what a tar archive holds, which may be compressed. It reads to the end, and throws EINVAL
// with the place unless all of it is one whole archive.
void read_tar(int fd, Owners& owners, fs::TreeSink& sink);

}  // namespace dedupfs::tools
