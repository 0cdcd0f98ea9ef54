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
// A record that is missing or fails a check is rebuilt from parity, or else gives Damage that names
// its pack. One that is out of reach gives none: fetch it first.
class ChunkReader {
 public:
  ChunkReader(Catalog& catalog, PackReader packs) : catalog_(catalog), packs_(std::move(packs)) {}

  // The chunk's bytes, held against its address.
  std::optional<Bytes> read(ChunkId id, Reach reach);
  Bytes read(ChunkId id) { return read(id, Reach::kAnywhere).value(); }

  // The same for a chunk that stays where it is, given the bytes of its base if it has one.
  Bytes read_against(const Chunk& chunk, ByteView base);

  // The same on the word of the record's checksum, which costs far less. It is for a base: a
  // delta's own address covers what was taken from it. It stays local.
  std::optional<Bytes> read_base(ChunkId id);

  // Whether the checksums of the chunk's record and of its base's hold. A record that is not
  // local counts as checked, unless its pack is known to be damaged.
  bool is_intact(ChunkId id);

  std::optional<StoredRecord> read_record(const Chunk& chunk, const Pack& pack, Reach reach);

  // Any range of a pack. Fewer bytes come back if it ends early.
  Bytes read_pack(const Pack& pack, uint64_t offset, size_t length) {
    return packs_.read(pack, offset, length, Reach::kAnywhere).value();
  }

  // Makes the records of these chunks and of their bases local, in few requests. Damage is left for
  // a read to meet.
  void fetch(const std::vector<ChunkId>& ids);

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
  std::optional<Bytes> decode(const Located& located, ByteView base, Reach reach);
  std::optional<Bytes> decode_and_verify(const Located& located, ByteView base, Reach reach);
  std::optional<StoredRecord> read_checked(const Chunk& chunk, const Pack& pack, Reach reach);
  std::optional<StoredRecord> read_rebuilt(const Chunk& chunk, const Pack& pack);
  bool has_bad_original(const Pack& pack);
  void note_bad_original(const Pack& pack);
  bool is_trusted(const Located& located);

  Catalog& catalog_;
  PackReader packs_;
};

}  // namespace dedupfs::store
