#pragma once

#include "store/base/bytes.h"

// Seeded contents for files.
namespace dedupfs::test {

Bytes random_bytes(size_t size, uint64_t seed);

// Words from a small vocabulary, which compress to about a third.
Bytes text_bytes(size_t size, uint64_t seed);

// A copy with a few bytes overwritten about every `spacing`.
Bytes edited(Bytes bytes, size_t spacing, uint64_t seed);

Bytes bytes_of(std::string_view text);

}  // namespace dedupfs::test
