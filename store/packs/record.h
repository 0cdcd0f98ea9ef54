#pragma once

#include <functional>
#include <optional>

#include "store/base/digest.h"
#include "store/base/ids.h"

namespace dedupfs::store {

enum class Codec : uint8_t { kRaw = 0, kZstd = 1, kDelta = 2 };

constexpr uint32_t kMaxChunkBytes = 16 * kMiB;

// One encoded chunk as it lies in a pack. It describes itself, so it can be found and used with
// no catalog and no table of contents.
struct Record {
  ChunkId id{};  // by which extents name the chunk
  Digest address{};
  Codec codec = Codec::kRaw;
  uint32_t chunk_length = 0;
  Digest base{};  // for kDelta
  ByteView payload;

  size_t stored_length() const;
};

Bytes encode_record(const Record& record);

// The record at the start of `bytes`, whose payload it points into; none if it fails its checksum.
std::optional<Record> decode_record(ByteView bytes);

// Only its id, address, codec and length, unchecked.
Record decode_header(ByteView encoded);

// The checksum that an encoded record carries.
uint64_t record_checksum(ByteView encoded);

// Visits each intact record with its offset, stepping over damage. Past damage that hides where a
// record ends, what is found may lie in its payload, as when a file holds another volume's pack.
// Such a record is still good for its address, but is given the id kNoChunk.
void scan_records(ByteView bytes, const std::function<void(size_t, const Record&)>& visit);

}  // namespace dedupfs::store
