#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace dedupfs::chunker {

// Sums work on a tile at a time, which spreads the cost of a virtual call over this many bytes.
constexpr size_t kTileLen = 1024;

// A rolling sum. It gives each byte a hash of the window that ends with that byte, with the
// strongest bits on top. It is immutable, so threads may share it.
//
// A tile is at most kTileLen bytes long, and the window() bytes before it must be readable.
class Sum {
 public:
  // What is carried from one tile to the next.
  using State = uint64_t;

  virtual ~Sum() = default;

  virtual size_t window() const = 0;

  // The state in which to begin a tile at `first`.
  virtual State start(const uint8_t* first) const = 0;

  // Rolls over a tile and returns its lowest hash.
  virtual uint32_t lowest(State& state, std::span<const uint8_t> tile) const = 0;

  // Rolls over a tile and writes a hash for each of its bytes.
  virtual void hash(State& state, std::span<const uint8_t> tile, uint32_t* hashes) const = 0;
};

// MGear on the widest vectors that this CPU has.
std::unique_ptr<Sum> make_vector_mgear();

// The same hashes, a byte at a time.
std::unique_ptr<Sum> make_scalar_mgear();

}  // namespace dedupfs::chunker
