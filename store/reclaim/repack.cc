#include "store/reclaim/repack.h"

#include <algorithm>

namespace dedupfs::store {
namespace {

constexpr uint64_t kRowsToMove = 4;

}  // namespace

void seal_if_sparse(Volume& volume, int garbage_percent, uint64_t least_garbage_bytes) {
  const std::vector<Pack> unsealed = volume.catalog().read()->packs.unsealed();
  for (const Pack& pack : unsealed) {
    const uint64_t garbage = pack.record_bytes - pack.live_bytes;
    if (garbage >= least_garbage_bytes && garbage * 100 >= pack.record_bytes * garbage_percent) {
      volume.pack_writer().finish_pack();
      volume.commit();
      return;
    }
  }
}

void repack(Volume& volume, const Pack& pack, Reach reach, Progress& progress) {
  const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(pack.id);
  Debt left{.data_bytes = pack.live_bytes + chunks.size() * ContentsEntry::kEncodedBytes,
            .rows = kRowsToMove};
  if (reach != Reach::kLocal && !chunks.empty()) {
    const auto [first, last] = std::minmax_element(
        chunks.begin(), chunks.end(),
        [](const Chunk& a, const Chunk& b) { return a.place.offset < b.place.offset; });
    volume.storage().fetch(pack, first->place.offset, last->place.offset + last->place.length);
  }
  for (const Chunk& chunk : chunks) {
    volume.secure_room_to_free(left);
    std::optional<StoredRecord> stored;
    try {
      stored = volume.chunk_reader().read_record(chunk, pack, reach);
    } catch (const NotLocal&) {
      return;
    } catch (const Error& error) {
      if (error.code() == EREMOTEIO) {
        throw;
      }
      volume.log()(error.what());
      continue;
    }
    volume.chunk_writer().replace(chunk, stored->record, chunk.base);
    left.data_bytes -= std::min<uint64_t>(left.data_bytes, chunk.place.length);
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
    remove_file(volume.disk(), volume.layout().open_pack(pack.id));
    volume.storage().remove(pack.key());
    const Transaction transaction = volume.catalog().write();
    if (transaction->packs.find(pack.id)) {
      transaction->packs.erase(pack.id);
    }
  }
}

}  // namespace dedupfs::store
