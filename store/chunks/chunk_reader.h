#pragma once

#include "store/catalog/catalog.h"
#include "store/packs/pack_reader.h"
#include "store/packs/record.h"

namespace dedupfs::store {

// A record as read from its pack, whose checksum held.
struct StoredRecord {
  Bytes bytes;
  Record record;  // points into `bytes`
};

// Reads chunks from their packs, each time from disk. Any thread may call, holding no Transaction.
// A record that is missing or fails a check gives Damage that names its pack.
class ChunkReader {
 public:
  ChunkReader(Catalog& catalog, PackReader& packs) : catalog_(catalog), packs_(packs) {}

  // The chunk's bytes, held against its address.
  Bytes read(ChunkId id);

  // The same on the word of the record's checksum, which costs far less. It is for a base: a
  // delta's own address covers what was taken from it.
  Bytes read_base(ChunkId id);

  // Whether the checksums of the chunk's record and of its base's hold.
  bool is_intact(ChunkId id);

  StoredRecord read_record(const Chunk& chunk, const Pack& pack);

 private:
  struct Located {
    Chunk chunk;
    Pack pack;
  };
  struct Sources {
    Located own;
    std::optional<Located> base;
  };

  template <typename Work>
  auto with_sources(ChunkId id, Work work);
  Sources locate(ChunkId id);
  Bytes decode(const Located& located, ByteView base);

  Catalog& catalog_;
  PackReader& packs_;
};

}  // namespace dedupfs::store
