#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "chunker/params.h"

namespace dedupfs::chunker {

// Sums work on a tile at a time, which spreads the cost of a virtual call over this many bytes.
constexpr size_t kTileLen = 2048;

// A rolling sum. It gives each byte a hash of the window that ends with that byte, with the bits to
// be judged on top. It is immutable, so threads may share it.
//
// A tile is at most kTileLen bytes long, and the window() bytes before it must be readable.
class Sum {
 public:
  // What is carried from one tile to the next.
  using State = uint64_t;

  struct Scanned {
    size_t len = 0;
    uint32_t lowest = UINT32_MAX;  // Of the hashes of those `len` bytes.

    // Counts in one more byte, and says whether the scan ends with it.
    bool stops_at(uint32_t hash, uint32_t limit) {
      ++len;
      lowest = std::min(lowest, hash);
      return hash < limit;
    }

    bool operator==(const Scanned&) const = default;
  };

  virtual ~Sum() = default;

  virtual size_t window() const = 0;

  // The state in which to begin a tile at `first`.
  virtual State start(const uint8_t* first) const = 0;

  // Rolls over a tile, and stops early after a byte whose hash is below `limit`.
  virtual Scanned scan(State& state, std::span<const uint8_t> tile, uint32_t limit) const = 0;

  // Rolls over a tile and writes a hash for each of its bytes.
  virtual void hash(State& state, std::span<const uint8_t> tile, uint32_t* hashes) const = 0;
};

// These take settings that have been through with_defaults.

// On vectors where the sum allows it, and otherwise the same as make_scalar_sum.
std::unique_ptr<Sum> make_sum(const SumSettings& settings);

// A byte at a time.
std::unique_ptr<Sum> make_scalar_sum(const SumSettings& settings);

// The hash of every byte that has a whole window before it.
std::vector<uint32_t> all_hashes(const Sum& sum, std::span<const uint8_t> data);

// Turns a hash back into the 32-bit value that the literature gives for that sum.
uint32_t as_published(SumKind kind, uint32_t hash);

}  // namespace dedupfs::chunker
