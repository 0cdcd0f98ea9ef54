#pragma once

#include <vector>

#include "chunker/params.h"
#include "store/base/bytes.h"

namespace dedupfs::tools {

// Donovan Baarda's scores for a hash. Each is the variance of bucket sizes that an ideal hash would
// give, over the variance found: 1 is ideal, and near 0 is bad.
struct Quality {
  chunker::SumSettings sum;
  size_t windows = 0;     // Those that differ in their bytes or in their hash.
  double collisions = 0;  // With a bucket for each of the 2^32 values.
  double clustering = 0;  // With 2^20 buckets by the low bits, and each 16 neighbours merged.

  // Their geometric mean, weighted by how many digits of each are significant.
  double score() const;
};

// How many bytes only warm the sums up. Each byte after them ends a window.
size_t lead_in_bytes(uint32_t window);

// Scores each sum over the windows of `window` bytes in `data`. A sum that cannot be given that
// window keeps its own. Throws EINVAL if the data is too short.
std::vector<Quality> measure_quality(const std::vector<chunker::SumSettings>& sums, uint32_t window,
                                     ByteView data);

}  // namespace dedupfs::tools
