#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

struct Usage {
  uint64_t files = 0;  // regular files; hard links count once
  uint64_t logical_bytes = 0;
  uint64_t exclusive_bytes = 0;  // stored bytes that deleting them, and reclaiming, would free
  uint64_t shared_bytes = 0;     // stored bytes that they use and that would stay
};

// Each node stands for one name of it, and none may lie below another. A path in a snapshot counts
// as if it could be deleted from that snapshot.
Usage measure_usage(Core& core, const std::vector<Node>& nodes, store::Progress& progress);

// The stored bytes that deleting the snapshot would free. It takes time in proportion to what has
// changed around it.
uint64_t exclusive_bytes_of(Core& core, Generation snapshot, store::Progress& progress);

}  // namespace dedupfs::fs
