#pragma once

#include <cstdint>
#include <limits>

namespace dedupfs {

// Inode and chunk ids are never reused, so caches need no invalidation.
enum class InodeId : int64_t {};
enum class ChunkId : int64_t {};
enum class PackId : int64_t {};

// Counts snapshots. A row is seen from the generation it was born in until the one it died in.
enum class Generation : int64_t {};

// Counts the attaches of a volume in a bucket. The chunks and packs of each have ids of their own,
// which no earlier owner can have used unbeknown to it.
enum class Epoch : int64_t {};
constexpr int kIdBitsPerEpoch = 40;
constexpr int64_t kMaxEpochs = int64_t{1} << (63 - kIdBitsPerEpoch);

constexpr InodeId kRootInode{1};
constexpr ChunkId kNoChunk{0};

// Reading as of this generation sees the rows that have not died.
constexpr Generation kLive{std::numeric_limits<int64_t>::max()};

template <typename Id>
constexpr int64_t number(Id id) {
  return static_cast<int64_t>(id);
}

constexpr int64_t first_id_of(Epoch epoch) { return (number(epoch) << kIdBitsPerEpoch) + 1; }
constexpr Epoch epoch_of(PackId id) { return Epoch{number(id) >> kIdBitsPerEpoch}; }

}  // namespace dedupfs
