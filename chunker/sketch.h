#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

namespace dedupfs::chunker {

// Keys that similar chunks are likely to share, and unrelated chunks are not. If a share s of two
// chunks' 32-byte windows is common to both, each key matches with a chance of about s². Keys are
// salted by their index, so all four can live in one table.
using Sketch = std::array<uint64_t, 4>;

// Few enough to store in six bytes, and enough that billions of keys seldom meet by chance.
constexpr int kSketchKeyBits = 47;

// The same on every CPU and in every release, whatever Params cut the chunk. Gives nothing if too
// few windows were sampled, as with most chunks under 512 bytes. Any thread may call it.
std::optional<Sketch> sketch(std::span<const uint8_t> chunk);

// The same result, a byte at a time.
std::optional<Sketch> scalar_sketch(std::span<const uint8_t> chunk);

}  // namespace dedupfs::chunker
