#pragma once

#include <cstdint>
#include <vector>

#include "chunker/params.h"

namespace dedupfs::chunker {

// Predicts the mean chunk length on random data, by applying the rule to a coarse imitation of it:
// a stream of cells, each reduced to its lowest hash at a random place.
//
// A formula would not do. Weak sums are far from uniform. And after a chunk falls back to an
// earlier cut, the next one starts on bytes known to hold no cut, so lengths are not independent.
class MeanModel {
 public:
  // Both are accurate for chunks that end about `scan_len` bytes after min_len.
  static MeanModel of_uniform_hash(uint32_t scan_len);
  static MeanModel measured(const SumSettings& sum, uint32_t scan_len);

  double mean_len(const Params& params) const;

 private:
  MeanModel(uint32_t cell_len, std::vector<uint32_t> lowest_hashes);

  uint32_t lowest_hash_in(uint64_t cell) const;

  uint32_t cell_len_;
  std::vector<uint32_t> lowest_hashes_;  // Of a power of two of typical cells, in random order.
};

}  // namespace dedupfs::chunker
