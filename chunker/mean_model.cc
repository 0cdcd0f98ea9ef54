#include "chunker/mean_model.h"

#include <algorithm>
#include <cmath>

#include "chunker/random.h"

namespace dedupfs::chunker {
namespace {

constexpr uint32_t kCellsPerChunk = 16;
constexpr uint64_t kCells = 1 << 19;
constexpr size_t kQuantiles = 1 << 15;

// The lowest of `count` uniform hashes, at evenly spaced quantiles.
std::vector<uint32_t> lowest_of_uniform(uint32_t count) {
  std::vector<uint32_t> lowest(kQuantiles);
  for (size_t i = 0; i < kQuantiles; ++i) {
    const double quantile = (static_cast<double>(i) + 0.5) / kQuantiles;
    lowest[i] = static_cast<uint32_t>(-std::expm1(std::log1p(-quantile) / count) * 0x1p32);
  }
  return lowest;
}

// Scales 32 random bits to below `bound`.
uint64_t below(uint64_t bound, uint64_t bits) { return (bits & UINT32_MAX) * bound >> 32; }

}  // namespace

MeanModel::MeanModel(const Settings& settings)
    : cell_len_(std::max(1U, (std::clamp(settings.avg_len, settings.min_len, settings.max_len) -
                              settings.min_len) /
                                 kCellsPerChunk)),
      lowest_hashes_(lowest_of_uniform(cell_len_)) {}

double MeanModel::mean_len(const Params& params) const {
  uint64_t start = 0;
  uint64_t chunks = 0;
  for (uint64_t cells_seen = 0; cells_seen < kCells; ++chunks) {
    uint64_t chunk_len = params.max_len;
    uint32_t best = UINT32_MAX;
    for (uint64_t cell = (start + params.min_len) / cell_len_;; ++cell) {
      ++cells_seen;
      const uint64_t bits = random_at(cell);
      const uint64_t place = cell * cell_len_ + below(cell_len_, bits);
      if (place < start + params.min_len) {
        continue;
      }
      if (place > start + params.max_len) {
        break;
      }
      const uint32_t hash = lowest_hashes_[below(lowest_hashes_.size(), bits >> 32)];
      if (hash <= best) {
        best = hash;
        chunk_len = place - start;
      }
      if (hash < params.threshold) {
        break;
      }
    }
    start += chunk_len;
  }
  return static_cast<double>(start) / static_cast<double>(chunks);
}

}  // namespace dedupfs::chunker
