#include "chunker/mean_model.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "chunker/random.h"
#include "chunker/rule.h"
#include "chunker/sums/options.h"
#include "chunker/sums/sum.h"

namespace dedupfs::chunker {
namespace {

constexpr uint32_t kCellsPerSpread = 16;
constexpr uint64_t kCellsToCut = 1 << 18;
constexpr size_t kTypicalCells = 1 << 15;
constexpr size_t kMostBytesToMeasure = 512 << 20;
constexpr uint64_t kSeed = 0x63616c6962726174;

uint32_t lowest_hash(const Sum& sum, std::span<const uint8_t> cell) {
  Sum::State state = sum.start(cell.data());
  uint32_t lowest = UINT32_MAX;
  while (!cell.empty()) {
    const auto scanned = sum.scan(state, cell.first(std::min(kTileLen, cell.size())), 0);
    lowest = std::min(lowest, scanned.lowest);
    cell = cell.subspan(scanned.len);
  }
  return lowest;
}

// The lowest of cell_len uniform hashes, at evenly spaced quantiles.
std::vector<uint32_t> uniform_cells(uint32_t cell_len) {
  Random random(kSeed);
  std::vector<uint32_t> lowest(kTypicalCells);
  for (size_t i = 0; i < lowest.size(); ++i) {
    const double quantile = (static_cast<double>(i) + 0.5) / kTypicalCells;
    lowest[i] = static_cast<uint32_t>(-std::expm1(std::log1p(-quantile) / cell_len) * 0x1p32);
    // std::shuffle would differ from one standard library to the next.
    std::swap(lowest[i], lowest[random.next() % (i + 1)]);
  }
  return lowest;
}

std::vector<uint32_t> measured_cells(const SumSettings& settings, uint32_t cell_len) {
  const auto sum = make_sum(settings);
  Random random(kSeed);
  std::vector<uint8_t> bytes(sum->window() + cell_len);
  std::vector<uint32_t> lowest(
      std::min(kTypicalCells, std::bit_floor(kMostBytesToMeasure / bytes.size())));
  for (uint32_t& hash : lowest) {
    random.fill(bytes);
    hash = lowest_hash(*sum, std::span(bytes).last(cell_len));
  }
  return lowest;
}

}  // namespace

MeanModel::MeanModel(const SumSettings& sum, uint32_t spread)
    : cell_len_(std::max(1U, spread / kCellsPerSpread)),
      lowest_hashes_(is_default(sum) ? uniform_cells(cell_len_) : measured_cells(sum, cell_len_)) {}

// Each lap uses every typical cell once, in a new order. That has less noise than independent
// draws.
uint32_t MeanModel::lowest_hash_in(uint64_t cell) const {
  const uint64_t stride = random_at(~(cell >> std::countr_zero(lowest_hashes_.size()))) | 1;
  return lowest_hashes_[(cell * stride + (stride >> 32)) & (lowest_hashes_.size() - 1)];
}

MeanModel::Chunk MeanModel::chunk_at(uint64_t start, const Params& params) const {
  const Rule rule(params);
  uint64_t fallback_len = params.max_len;
  uint32_t best_rank = UINT32_MAX;
  const uint64_t first_cell = (start + params.min_len) / cell_len_;
  for (uint64_t cell = first_cell;; ++cell) {
    const uint64_t place = cell * cell_len_ + ((random_at(cell) >> 32) * cell_len_ >> 32);
    if (place < start + params.min_len) {
      continue;
    }
    const uint64_t len = place - start;
    const uint64_t cells_seen = cell + 1 - first_cell;
    if (len > params.max_len) {
      return {fallback_len, start + fallback_len, cells_seen};
    }
    const uint32_t hash = lowest_hash_in(cell);
    if (hash < rule.threshold(len)) {
      // Real bytes after a cut are as good as new, but this cell has had its one hash.
      return {len, (cell + 1) * cell_len_, cells_seen};
    }
    if (const auto rank = rule.rank(hash); rank && *rank <= best_rank) {
      best_rank = *rank;
      fallback_len = len;
    }
  }
}

double MeanModel::mean_len(const Params& params) const {
  Chunk chunk;
  uint64_t chunks = 0;
  uint64_t total_len = 0;
  for (uint64_t cells_seen = 0; cells_seen < kCellsToCut; cells_seen += chunk.cells_seen) {
    chunk = chunk_at(chunk.next_start, params);
    total_len += chunk.len;
    ++chunks;
  }
  return static_cast<double>(total_len) / static_cast<double>(chunks);
}

}  // namespace dedupfs::chunker
