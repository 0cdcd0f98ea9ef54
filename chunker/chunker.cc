#include "chunker/chunker.h"

#include <algorithm>
#include <array>

#include "chunker/checks.h"
#include "chunker/rule.h"
#include "chunker/sums/sum.h"

namespace dedupfs::chunker {
namespace {

// The tile that holds the best place to fall back to. Few chunks need the place itself, so it is
// found only then, by hashing the tile again.
struct Fallback {
  uint32_t rank;
  std::span<const uint8_t> tile;
  Sum::State state;

  const uint8_t* end_of_chunk(const Sum& sum) {
    std::array<uint32_t, kTileLen> hashes;
    sum.hash(state, tile, hashes.data());
    size_t len = tile.size();
    while (hashes[len - 1] > rank) {
      --len;
    }
    return tile.data() + len;
  }
};

}  // namespace

Chunker::Chunker(const Params& params) : params_(params) {
  check_params(params);
  sum_ = make_sum(params.sum);
}

std::optional<size_t> Chunker::find_cut(std::span<const uint8_t> data) const {
  if (data.size() < params_.min_len) {
    return std::nullopt;
  }
  const Rule rule(params_);
  const size_t longest = std::min<size_t>(data.size(), params_.max_len);
  size_t len = params_.min_len - 1;
  Sum::State state = sum_->start(&data[len]);
  std::optional<Fallback> fallback;
  while (len < longest) {
    const auto tile = data.subspan(len, std::min(kTileLen, longest - len));
    const Sum::State state_before = state;
    // No threshold in the tile is above its last, so the scan may stop too soon but never too late.
    const auto scanned = sum_->scan(state, tile, rule.threshold(len + tile.size()));
    len += scanned.len;
    if (scanned.lowest < rule.threshold(len)) {
      return len;
    }
    const auto rank = rule.rank(scanned.lowest);
    if (rank && (!fallback || *rank <= fallback->rank)) {
      fallback = {*rank, tile.first(scanned.len), state_before};
    }
  }
  if (longest < params_.max_len) {
    return std::nullopt;
  }
  return fallback ? fallback->end_of_chunk(*sum_) - data.data() : longest;
}

}  // namespace dedupfs::chunker
