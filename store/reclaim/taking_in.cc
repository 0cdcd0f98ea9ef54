#include "store/reclaim/taking_in.h"

#include <fmt/core.h>

#include "store/chunks/codec.h"
#include "store/reclaim/healing.h"
#include "store/reclaim/proving.h"
#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kRowsToTakeIn = 4;

std::optional<Pack> damaged_pack_in(Volume& volume, ByteView bytes) {
  const Digest name = sha256(find_contents(bytes).value_or(ByteView()));
  const std::vector<Pack> noted = volume.catalog().read()->packs.noted_damaged();
  const auto pack = std::ranges::find(noted, name, [](const Pack& one) { return one.key().name; });
  return pack != noted.end() && pack->live_bytes > 0 && is_whole_pack(name, bytes)
             ? std::optional(*pack)
             : std::nullopt;
}

// Returns whether it was of use.
bool take_record(Volume& volume, const Record& record) {
  const auto find = [&](const Digest& address) {
    return volume.catalog().read()->chunks.find(address);
  };
  const std::optional<Chunk> chunk = find(record.address);
  const std::optional<Chunk> base =
      record.codec == Codec::kDelta ? find(record.base) : std::nullopt;
  if (!chunk || has_intact_record(volume, *chunk) || (record.codec == Codec::kDelta && !base)) {
    return false;
  }
  std::optional<Bytes> bytes;
  runs_without(
      EIO, [&] { bytes = expand(record, base ? volume.chunk_reader().read(base->id) : Bytes()); });
  if (!bytes || sha256(*bytes) != chunk->address) {
    return false;
  }
  std::optional<Room> room = volume.try_room({bytes->size() + kPageBytes, kRowsToTakeIn});
  refuse_if(!room, ENOSPC, "STORE's disk has no room for what has been fetched");
  // The chunk may have been encoded anew since that record was made.
  if (base && base->id != chunk->base) {
    volume.chunk_writer().put(*room, *bytes);
    return true;
  }
  return volume.chunk_writer().replace(*room, *chunk, record, base ? base->id : kNoChunk);
}

}  // namespace

bool has_intact_record(Volume& volume, const Chunk& chunk) {
  return runs_without(EIO, [&] {
    const Pack pack = volume.catalog().read()->packs.get(chunk.place.pack);
    volume.chunk_reader().read_record(chunk, pack, Reach::kLocal);
  });
}

void take_in(Volume& volume, ByteView bytes, Progress& progress) {
  uint64_t healed_bytes = 0;
  if (const std::optional<Pack> pack = damaged_pack_in(volume, bytes)) {
    if (const PackProof proof = prove_pack(volume, bytes, progress);
        !proof.forged.empty() || !proof.is_complete) {
      volume.chunk_reader().distrust_checksums();
    }
    parity_of(volume)->put_back(pack->key().name, bytes);
    heal_pack(volume, *pack);
    healed_bytes = bytes.size();
  } else {
    // A delta can be checked only once its base is back.
    for (const bool takes_deltas : {false, true}) {
      scan_records(bytes, [&](size_t, const Record& record) {
        if ((record.codec == Codec::kDelta) == takes_deltas && take_record(volume, record)) {
          healed_bytes += record.stored_length();
        }
        progress.advance(0);
      });
    }
  }
  if (healed_bytes > 0) {
    count_healed(volume.catalog().write(volume.catalog().owe()), healed_bytes,
                 Timestamp::now().seconds);
    volume.seal_and_commit();
    volume.log()(fmt::format("healed {} bytes from a mirror", healed_bytes));
  }
}

}  // namespace dedupfs::store
