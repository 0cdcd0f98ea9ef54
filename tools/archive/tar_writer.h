#pragma once

#include "fs/transfer/tree_sink.h"
#include "tools/archive/owners.h"

namespace dedupfs::tools {

// Writes the tree that `send` gives, with each file's `data`, as a pax archive. If that throws,
// what has been written ends in a way that any tar refuses. Sockets are logged, and left out.
void write_tar(int fd, Owners& owners, const Log& log,
               const std::function<void(fs::TreeSink&)>& send);

}  // namespace dedupfs::tools
