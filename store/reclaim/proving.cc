#include "store/reclaim/proving.h"

#include "store/chunks/codec.h"

namespace dedupfs::store {
namespace {

// A reader takes the base that the catalog names, whichever the record does.
std::optional<Chunk> base_of(Volume& volume, const Record& delta, uint64_t checksum) {
  const auto find = [&](const auto& key) { return volume.catalog().read()->chunks.find(key); };
  const std::optional<Chunk> chunk = find(delta.address);
  std::optional<Chunk> base = find(delta.base);
  if (chunk && chunk->is_delta() && (!base || base->id != chunk->base)) {
    runs_without(EIO, [&] {
      const std::optional<Pack> pack = volume.catalog().read()->packs.find(chunk->place.pack);
      const auto own =
          pack ? volume.chunk_reader().read_record(*chunk, *pack, Reach::kLocal) : std::nullopt;
      if (own && record_checksum(own->bytes) == checksum) {
        base = find(chunk->base);
      }
    });
  }
  return base;
}

}  // namespace

PackProof prove_pack(Volume& volume, ByteView pack, Progress& progress) {
  PackProof proof;
  const auto holds = [&](size_t offset, const Record& record, ByteView base) {
    const bool is_true = sha256(expand(record, base).value_or(Bytes())) == record.address;
    if (!is_true) {
      proof.forged.push_back(offset);
    }
    progress.advance(0);
    return is_true;
  };

  std::map<Digest, Record> bases;
  scan_records(pack, [&](size_t offset, const Record& record) {
    if (record.codec != Codec::kDelta && holds(offset, record, {})) {
      bases.emplace(record.address, record);
    }
  });
  scan_records(pack, [&](size_t offset, const Record& record) {
    if (record.codec != Codec::kDelta) {
      return;
    }
    const std::optional<Chunk> base =
        base_of(volume, record, record_checksum(pack.subspan(offset)));
    std::optional<Bytes> bytes;
    if (const auto own = bases.find(base ? base->address : record.base); own != bases.end()) {
      bytes = expand(own->second, {});
    } else if (base) {
      runs_without(EIO, [&] { bytes = volume.chunk_reader().read(base->id); });
    }
    if (bytes) {
      holds(offset, record, *bytes);
    } else {
      proof.lacking_bases.insert(record.base);
    }
    if (const std::optional<Chunk> chunk = volume.catalog().read()->chunks.find(record.address);
        chunk && chunk->place.offset == offset && (!bytes || !base || base->id != chunk->base)) {
      proof.is_complete = false;
    }
  });
  return proof;
}

}  // namespace dedupfs::store
