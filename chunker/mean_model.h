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
  // It is accurate where chunk lengths vary by about `spread` bytes. The default sum is taken to be
  // uniform; any other is measured on seeded random data.
  MeanModel(const SumSettings& sum, uint32_t spread);

  double mean_len(const Params& params) const;

 private:
  struct Chunk {
    uint64_t len = 0;
    uint64_t next_start = 0;
    uint64_t cells_seen = 0;
  };

  Chunk chunk_at(uint64_t start, const Params& params) const;
  uint32_t lowest_hash_in(uint64_t cell) const;

  uint32_t cell_len_;
  std::vector<uint32_t> lowest_hashes_;  // Of a power of two of typical cells, in random order.
};

}  // namespace dedupfs::chunker
