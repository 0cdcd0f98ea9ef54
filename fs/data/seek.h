#pragma once

#include "fs/core.h"

namespace dedupfs::fs {

// Programs take the edges of holes to be those of blocks, so a block with any data in it is data.
constexpr uint64_t kSeekBlockBytes = 4 * kKiB;

// lseek(2) with SEEK_DATA or SEEK_HOLE.
uint64_t seek(Content& content, Node node, uint64_t offset, int whence);

}  // namespace dedupfs::fs
