#pragma once

#include <vector>

#include "store/base/bytes.h"

// Reed-Solomon over blocks of one length: as many lost blocks can be restored as there are blocks
// of parity left. docs/format.md has the matrix.
namespace dedupfs::store {

// Of data and parity together.
constexpr size_t kMaxCodedBlocks = 256;

using Blocks = std::vector<MutableByteView>;

Blocks split_into_blocks(MutableByteView bytes, size_t block_bytes);

// Adds data block `index` to parity that began as zeros. Zeros at its end may be left out.
void add_to_parity(size_t index, ByteView block, const Blocks& parity);

// `is_lost` has a flag for each block of data, and then of parity. Returns false, with nothing
// changed, if too many are.
bool restore_blocks(const Blocks& data, const Blocks& parity, const std::vector<bool>& is_lost);

}  // namespace dedupfs::store
