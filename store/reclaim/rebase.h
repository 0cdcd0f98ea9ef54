#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// How to do without a base that only deltas need: one of them becomes a full chunk, and the others
// are encoded against that.
struct Rebase {
  struct Step {
    Chunk chunk;
    Bytes bytes;
    Encoding encoding;
  };

  std::vector<Step> steps;  // the new base comes first
  uint64_t saved_bytes = 0;
};

// None unless it pays. Most cases are decided by the rows alone; the rest are really encoded.
std::optional<Rebase> plan_rebase(Volume& volume, const Chunk& base, std::vector<Chunk> deltas);

// The most deltas that a plan takes on. With more, the base is well used.
constexpr size_t kMaxRebasedDeltas = 32;

// Looks at each base that has lost its last extent, or a delta since then, and frees it if that
// pays.
void rebase_deltas(Volume& volume, Progress& progress);

}  // namespace dedupfs::store
