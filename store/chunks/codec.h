#pragma once

#include "store/packs/record.h"

namespace dedupfs::store {

// `chunk` as a zstd frame, which may refer into `base`; none if it would pass `limit_bytes`.
std::optional<Bytes> compress(ByteView chunk, ByteView base, int level, size_t limit_bytes);

// The bytes that a record encodes, not yet held against its address; none if it does not decode.
// `base` is the base's bytes for a delta, and otherwise empty.
std::optional<Bytes> expand(const Record& record, ByteView base);

// The same into a buffer that is used again. Returns whether it decodes.
bool expand_into(const Record& record, ByteView base, Bytes& chunk);

// Whether decoding it holds the chunk's own bytes against a checksum from when they were written.
// That of a raw record does, and so does the one in each frame that `compress` makes.
bool has_chunk_checksum(const Record& record);

}  // namespace dedupfs::store
