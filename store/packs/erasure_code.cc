#include "store/packs/erasure_code.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <cassert>
#include <numeric>

namespace dedupfs::store {
namespace {

constexpr size_t kTableBytesPerFactor = 32;

// A Cauchy matrix, since each square part of one can be inverted.
uint8_t factor_of(size_t parity_index, size_t data_index) {
  assert(data_index + parity_index < kMaxCodedBlocks - 1);
  return gf_inv(static_cast<uint8_t>((kMaxCodedBlocks - 1 - parity_index) ^ data_index));
}

// ISA-L 2.30 leaves the upper halves of the vector registers in use. On some CPUs that makes the
// SSE code that follows, such as the sectors' checksums, four times slower.
void clear_upper_vectors() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx")) {
    asm volatile("vzeroupper");
  }
#endif
}

// Adds the block, times each factor, to the sum of the same index.
void add_multiples(Bytes factors, ByteView block, const Blocks& sums) {
  const auto count = static_cast<int>(sums.size());
  if (count == 0) {
    return;
  }
  Bytes tables(kTableBytesPerFactor * count);
  ec_init_tables(1, count, factors.data(), tables.data());
  std::vector<uint8_t*> targets;
  for (const MutableByteView sum : sums) {
    assert(sum.size() >= block.size());
    targets.push_back(sum.data());
  }
  ec_encode_data_update(static_cast<int>(block.size()), 1, count, 0, tables.data(),
                        const_cast<uint8_t*>(block.data()), targets.data());
  clear_upper_vectors();
}

Bytes column_of(const std::vector<size_t>& parity_indexes, size_t data_index) {
  Bytes factors;
  for (const size_t parity_index : parity_indexes) {
    factors.push_back(factor_of(parity_index, data_index));
  }
  return factors;
}

}  // namespace

Blocks split_into_blocks(MutableByteView bytes, size_t block_bytes) {
  Blocks blocks;
  for (; !bytes.empty(); bytes = bytes.subspan(block_bytes)) {
    blocks.push_back(bytes.first(block_bytes));
  }
  return blocks;
}

void add_to_parity(size_t index, ByteView block, const Blocks& parity) {
  std::vector<size_t> all(parity.size());
  std::iota(all.begin(), all.end(), 0);
  add_multiples(column_of(all, index), block, parity);
}

// With the share of the sound blocks taken out, the parity is a known mix of the lost ones.
bool restore_blocks(const Blocks& data, const Blocks& parity, const std::vector<bool>& is_lost) {
  std::vector<size_t> lost;
  for (size_t index = 0; index < data.size(); ++index) {
    if (is_lost[index]) {
      lost.push_back(index);
    }
  }
  std::vector<size_t> used;
  Bytes mixed;
  for (size_t index = 0; index < parity.size() && used.size() < lost.size(); ++index) {
    if (!is_lost[data.size() + index]) {
      used.push_back(index);
      append(mixed, parity[index]);
    }
  }
  if (lost.empty() || used.size() < lost.size()) {
    return lost.empty();
  }
  const Blocks mixes = split_into_blocks(mixed, data.front().size());
  Blocks restored;
  Bytes transposed;
  for (size_t index = 0; index < data.size(); ++index) {
    if (is_lost[index]) {
      std::ranges::fill(restored.emplace_back(data[index]), 0);
      append(transposed, column_of(used, index));
    } else {
      add_multiples(column_of(used, index), data[index], mixes);
    }
  }
  Bytes inverse(transposed.size());
  [[maybe_unused]] const int is_singular =
      gf_invert_matrix(transposed.data(), inverse.data(), static_cast<int>(lost.size()));
  assert(is_singular == 0);
  const Blocks columns = split_into_blocks(inverse, lost.size());
  for (size_t mix = 0; mix < mixes.size(); ++mix) {
    add_multiples({columns[mix].begin(), columns[mix].end()}, mixes[mix], restored);
  }
  return true;
}

}  // namespace dedupfs::store
