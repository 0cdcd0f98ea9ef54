#pragma once

#include "store/chunks/read_plan.h"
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
  ChunkReader(Catalog& catalog, Disk& disk, const Layout& layout, PackStorage& storage)
      : catalog_(catalog), packs_(disk, layout, storage) {}

  // What a chunk's bytes are held against. A checksum finds rot as well as the address does, at a
  // fraction of the cost. It counts only if the record has one, and the packs are trusted.
  enum class Proof { kAddress, kChecksum };

  std::optional<Bytes> read(ChunkId id, Reach reach, Proof proof = Proof::kAddress);
  Bytes read(ChunkId id) { return read(id, Reach::kAnywhere).value(); }

  // The same by checksum for several, in few reads, as far as they are local and give no trouble.
  // `find_decoded` may spare it the decoding of a base, or give null.
  using FindDecoded = std::function<std::shared_ptr<const Bytes>(ChunkId)>;
  void read_together(std::span<const ChunkId> ids, const FindDecoded& find_decoded,
                     const std::function<void(ChunkId, Bytes)>& take);

  // For packs that someone may have forged, or in which a checksum has proved false. From then on,
  // reads, duplicates and bases go by addresses. On a writable volume that is durable on return.
  void distrust_checksums();

  // The same as `read` for a chunk that stays where it is, given the bytes of its base if it has
  // one.
  Bytes read_against(const Chunk& chunk, ByteView base);

  // The same on the word of the record's checksum, which costs far less. It is for a base: a
  // delta's own proof covers what was taken from it. It stays local.
  std::optional<Bytes> read_base(ChunkId id);

  // Whether the checksums of the chunk's record and of its base's hold. A record that is not
  // local counts as checked, unless its pack is known to be damaged.
  bool is_intact(ChunkId id);

  // Whether those checksums are distrusted and hold, while the bytes are not the chunk's.
  bool is_forged(ChunkId id);

  std::optional<StoredRecord> read_record(const Chunk& chunk, const Pack& pack, Reach reach);

  // Any range of a pack. Fewer bytes come back if it ends early.
  Bytes read_pack(const Pack& pack, uint64_t offset, size_t length) {
    return packs_.read(pack, offset, length, Reach::kAnywhere).value();
  }

  // Makes the records of these chunks and of their bases local, in few requests, or has the disk
  // start on them. Damage is left for a read to meet.
  void fetch(std::span<const ChunkId> ids);

 private:
  template <typename Work>
  auto with_sources(ChunkId id, Work work);
  Sources locate(ChunkId id) { return store::locate(*catalog_.read(), id); }
  std::optional<Bytes> decode_base(const Located& located, Reach reach);
  std::optional<Bytes> decode_and_verify(const Located& located, ByteView base, Reach reach,
                                         Proof proof);
  Bytes expand_and_verify(const Located& located, const Record& record, ByteView base, Proof proof);
  std::optional<StoredRecord> read_checked(const Chunk& chunk, const Pack& pack, Reach reach);
  std::optional<StoredRecord> read_rebuilt(const Chunk& chunk, const Pack& pack);
  bool has_bad_original(const Pack& pack);
  void note_bad_original(const Pack& pack);
  bool is_trusted(const Located& located);

  Catalog& catalog_;
  PackReader packs_;
};

}  // namespace dedupfs::store
