#pragma once

#include "store/chunks/chunk_reader.h"
#include "store/chunks/claims.h"
#include "store/chunks/encoder.h"
#include "store/chunks/pins.h"
#include "store/format/format.h"
#include "store/packs/pack_writer.h"

namespace dedupfs::store {

// Keeps each chunk once. Any thread may call, holding no Transaction.
class ChunkWriter {
 public:
  ChunkWriter(const Format& format, Catalog& catalog, PackWriter& packs, ChunkReader& reader)
      : takes_deltas_(format.deltas),
        encoder_(format.zstd_level),
        catalog_(catalog),
        packs_(packs),
        reader_(reader) {}

  const Encoder& encoder() const { return encoder_; }
  void set_zstd_level(int level) { encoder_.set_zstd_level(level); }

  Pin pin(ChunkId chunk) { return {pins_, chunk}; }
  bool is_pinned(ChunkId chunk) { return pins_.holds(chunk); }

  // Returns the chunk that holds these bytes, storing them unless an intact record has them. A
  // damaged record is replaced by a full one, which heals every file that uses the chunk.
  Pin put(Room& room, ByteView bytes);

  // Gives a chunk a new record, unless its place has changed since `chunk` was read. For a delta,
  // `base` must be a full chunk that stays. A chunk given a `sketch` is offered as a base.
  bool replace(Room& room, const Chunk& chunk, Record record, ChunkId base,
               const std::optional<chunker::Sketch>& sketch = std::nullopt);

  std::optional<chunker::Sketch> sketch_of(ByteView bytes) const;

 private:
  struct Base {
    Chunk chunk;
    Pin pin;
    Bytes bytes;
  };

  Pin add(Room& room, Chunk chunk, ByteView bytes);
  std::optional<Base> find_base(const chunker::Sketch& sketch);

  const bool takes_deltas_;
  Encoder encoder_;
  Catalog& catalog_;
  PackWriter& packs_;
  ChunkReader& reader_;
  Pins pins_;
  Claims addresses_{Rank::kAddress};
  Claims sketches_{Rank::kSketch};
};

}  // namespace dedupfs::store
