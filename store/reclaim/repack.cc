#include "store/reclaim/repack.h"

#include <algorithm>
#include <cassert>

namespace dedupfs::store {
namespace {

constexpr uint64_t kRowsToMove = 4;

}  // namespace

void seal_if_sparse(Volume& volume, int garbage_percent, uint64_t least_garbage_bytes) {
  const std::vector<Pack> unsealed = volume.catalog().read()->packs.unsealed();
  for (const Pack& pack : unsealed) {
    const uint64_t garbage = pack.record_bytes - pack.live_bytes;
    if (garbage >= least_garbage_bytes && garbage * 100 >= pack.record_bytes * garbage_percent) {
      volume.seal_and_commit();
      return;
    }
  }
}

std::vector<Pack> small_packs(Volume& volume, size_t newest) {
  constexpr uint64_t kSmallPacksInAFullOne = 4;
  std::vector<Pack> packs;
  PackId before{INT64_MAX};
  for (size_t seen = 0; seen < newest && packs.size() < PackTable::kMaxListed; ++seen) {
    const Reading tables = volume.catalog().read();
    const std::optional<Pack> pack = tables->packs.previous(before);
    if (!pack) {
      break;
    }
    if (pack->name && pack->live_bytes > 0 &&
        !is_full_pack(pack->size_bytes, pack->size_bytes - pack->record_bytes,
                      kSmallPacksInAFullOne) &&
        !tables->packs.is_noted_damaged(pack->id) && !tables->packs.is_kept_for_repair(pack->id)) {
      packs.push_back(*pack);
    }
    before = pack->id;
  }
  std::ranges::reverse(packs);
  return packs;
}

void repack(Volume& volume, const Pack& pack, Reach reach, Progress& progress) {
  const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(pack.id);
  uint64_t left_bytes = pack.live_bytes + chunks.size() * ContentsEntry::kEncodedBytes;
  if (reach != Reach::kLocal && !chunks.empty()) {
    const auto [first, last] = std::minmax_element(
        chunks.begin(), chunks.end(),
        [](const Chunk& a, const Chunk& b) { return a.place.offset < b.place.offset; });
    volume.storage().fetch(pack, first->place.offset, last->place.offset + last->place.length);
  }
  // Moving a part frees nothing, but it saves what the cache has of a damaged pack.
  const bool takes_any_part = volume.catalog().read()->packs.is_noted_damaged(pack.id);
  for (const Chunk& chunk : chunks) {
    left_bytes -= std::min<uint64_t>(left_bytes, chunk.place.length);
    Room room = volume.room_to_free({chunk.place.length, kRowsToMove}, {left_bytes});
    std::optional<StoredRecord> stored;
    try {
      stored = volume.chunk_reader().read_record(chunk, pack, reach);
    } catch (const Error& error) {
      if (error.code() == EREMOTEIO) {
        throw;
      }
      volume.log()(error.what());
      continue;
    }
    // A forged record must not leave the note behind.
    if (stored && !(takes_any_part && volume.chunk_reader().is_forged(chunk.id))) {
      volume.chunk_writer().replace(room, chunk, stored->record, chunk.base);
    } else if (!takes_any_part) {
      return;
    }
    progress.advance(chunk.place.length);
  }
}

// The row goes last, so that a crash leaves this to be done again, and never a file with no row.
void remove_packs(Volume& volume, const std::vector<Pack>& packs) {
  if (packs.empty()) {
    return;
  }
  volume.commit();
  for (const Pack& pack : packs) {
    assert(pack.live_bytes == 0 && pack.name);
    remove_file(volume.disk(), volume.layout().open_pack(pack.id));
    try {
      volume.storage().remove(pack.key());
    } catch (const Error& error) {
      if (!means_damaged_inode(error.code())) {
        throw;
      }
      volume.log()(error.what());
      continue;
    }
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    if (transaction->packs.find(pack.id)) {
      transaction->packs.erase(pack.id);
    }
  }
}

}  // namespace dedupfs::store
