#pragma once

#include <atomic>

#include "store/catalog/chunk_table.h"
#include "store/packs/record.h"

namespace dedupfs::store {

// A chunk in the form in which it is to be stored.
struct Encoding {
  Codec codec = Codec::kRaw;
  Bytes frame;    // empty for kRaw
  Digest base{};  // for kDelta

  // `bytes` are the chunk's own. The record points into them, or into this.
  Record record(const Chunk& chunk, ByteView bytes) const;
  size_t stored_length(ByteView bytes) const { return record({}, bytes).stored_length(); }
};

// Chooses among raw, zstd and a delta. It does no I/O, and any thread may call.
class Encoder {
 public:
  explicit Encoder(int zstd_level);

  int zstd_level() const { return zstd_level_; }
  void set_zstd_level(int level) { zstd_level_ = level; }

  Encoding full(ByteView bytes) const;

  // A delta against `base` if that pays, and otherwise the full form.
  Encoding against(ByteView bytes, const Chunk& base, ByteView base_bytes) const;

  // The same for a new chunk, except that where deltas against a base keep growing, a chunk is now
  // and then stored in full, to be the base of the versions after it.
  Encoding next_version(ByteView bytes, const Chunk& base, ByteView base_bytes);

 private:
  std::atomic<int> zstd_level_;
  std::atomic<uint32_t> refresh_credit_;  // a fraction of 2^32
};

}  // namespace dedupfs::store
