#pragma once

#include "store/chunks/chunk_reader.h"
#include "store/chunks/pins.h"
#include "store/format.h"
#include "store/packs/pack_writer.h"

namespace dedupfs::store {

// Keeps each chunk once. Any thread may call, holding no Transaction.
class ChunkWriter {
 public:
  ChunkWriter(const Format& format, Catalog& catalog, PackWriter& packs, ChunkReader& reader,
              Pins& pins)
      : format_(format), catalog_(catalog), packs_(packs), reader_(reader), pins_(pins) {}

  // Returns the chunk that holds these bytes, storing them unless an intact record has them. A
  // damaged record is replaced, which heals every file that uses the chunk.
  Pin put(ByteView bytes);

 private:
  Pin find(const Digest& address);
  Pin append(const Record& record, bool healing);

  const Format& format_;
  Catalog& catalog_;
  PackWriter& packs_;
  ChunkReader& reader_;
  Pins& pins_;
};

}  // namespace dedupfs::store
