#include "store/reclaim/proving.h"

#include "store/chunks/codec.h"

namespace dedupfs::store {

PackProof prove_pack(Volume& volume, ByteView pack, Progress& progress) {
  const auto find = [&](const Digest& address) {
    return volume.catalog().read()->chunks.find(address);
  };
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
    const std::optional<Chunk> base = find(record.base);
    std::optional<Bytes> bytes;
    if (const auto own = bases.find(record.base); own != bases.end()) {
      bytes = expand(own->second, {});
    } else if (base) {
      runs_without(EIO, [&] { bytes = volume.chunk_reader().read(base->id); });
    }
    if (bytes) {
      holds(offset, record, *bytes);
    } else {
      proof.lacking_bases.insert(record.base);
    }
    // A reader takes the base that the catalog names.
    if (const std::optional<Chunk> chunk = find(record.address);
        chunk && chunk->place.offset == offset && (!bytes || !base || base->id != chunk->base)) {
      proof.is_complete = false;
    }
  });
  return proof;
}

}  // namespace dedupfs::store
