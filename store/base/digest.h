#pragma once

#include <array>
#include <optional>
#include <string>

#include "store/base/bytes.h"

namespace dedupfs::store {

// A SHA-256 value: the address of a chunk, or the name of a pack.
using Digest = std::array<uint8_t, 32>;

Digest sha256(ByteView bytes);

// XXH3-64. It tells rot from stored bytes at memory speed, and identifies nothing.
uint64_t checksum(ByteView bytes, uint64_t seed = 0);

void fill_random(MutableByteView bytes);
std::string random_hex(size_t bytes);

std::string to_hex(ByteView bytes);

// None for what `to_hex` would not have made.
std::optional<Bytes> from_hex(std::string_view hex);
std::optional<Digest> parse_digest(std::string_view hex);

}  // namespace dedupfs::store
