#include "chunker/chunker.h"

#include <algorithm>
#include <array>

#include "chunker/checks.h"
#include "chunker/sums/sum.h"

namespace dedupfs::chunker {
namespace {

// Enough to hash a tile again.
struct Tile {
  size_t offset = 0;
  std::span<const uint8_t> bytes;
  Sum::State state = 0;
};

using Hashes = std::array<uint32_t, kTileLen>;

std::span<const uint32_t> hash_again(const Sum& sum, Tile tile, Hashes& hashes) {
  sum.hash(tile.state, tile.bytes, hashes.data());
  return {hashes.data(), tile.bytes.size()};
}

}  // namespace

Chunker::Chunker(const Params& params) : params_(params), sum_(make_vector_mgear()) {
  check_params(params);
}

std::optional<size_t> Chunker::find_cut(std::span<const uint8_t> data) const {
  if (data.size() < params_.min_len) {
    return std::nullopt;
  }
  const size_t end = std::min<size_t>(data.size(), params_.max_len);
  size_t offset = params_.min_len - 1;
  Sum::State state = sum_->start(&data[offset]);
  Hashes buffer;
  Tile best;
  uint32_t best_hash = UINT32_MAX;
  for (; offset < end; offset += kTileLen) {
    const Tile tile{offset, data.subspan(offset, std::min(kTileLen, end - offset)), state};
    const uint32_t lowest = sum_->lowest(state, tile.bytes);
    if (lowest < params_.threshold) {
      const auto hashes = hash_again(*sum_, tile, buffer);
      const auto cut = std::find_if(hashes.begin(), hashes.end(),
                                    [&](uint32_t hash) { return hash < params_.threshold; });
      return offset + (cut - hashes.begin()) + 1;
    }
    if (lowest <= best_hash) {
      best_hash = lowest;
      best = tile;
    }
  }
  if (end < params_.max_len) {
    return std::nullopt;
  }
  const auto hashes = hash_again(*sum_, best, buffer);
  return best.offset + (hashes.rend() - std::find(hashes.rbegin(), hashes.rend(), best_hash));
}

}  // namespace dedupfs::chunker
