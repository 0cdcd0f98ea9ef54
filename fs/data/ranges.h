#pragma once

#include "fs/core.h"

// Operations on ranges of regular files that move no data. One that is refused, as on a full disk,
// leaves the file as it was.
namespace dedupfs::fs {

void truncate(Content& content, Node node, uint64_t size_bytes);

// fallocate(2). No room is reserved, since what a write will need depends on its bytes.
void allocate(Content& content, Node node, int mode, uint64_t offset, uint64_t length);

// copy_file_range(2), by sharing chunks. Returns the bytes copied, which stop at the source's end,
// or where it cannot go on.
uint64_t copy_range(Content& content, Node source, uint64_t source_offset, Node target,
                    uint64_t target_offset, uint64_t length);

}  // namespace dedupfs::fs
