#pragma once

#include <cstdint>
#include <vector>

#include "chunker/params.h"

namespace dedupfs::chunker {

// Predicts the mean chunk length on random data, by cutting a coarse imitation of it: a stream of
// cells, each reduced to its lowest hash at a random place.
//
// A formula would not do. After a chunk falls back to an earlier cut, the next one starts on bytes
// already known to hold no cut, so lengths are not independent.
class MeanModel {
 public:
  explicit MeanModel(const Settings& settings);

  double mean_len(const Params& params) const;

 private:
  uint32_t cell_len_;
  std::vector<uint32_t> lowest_hashes_;  // What a cell's lowest hash may be, all equally likely.
};

}  // namespace dedupfs::chunker
