#include "store/reclaim/repack.h"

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

void repack(Volume& volume, const Pack& pack, Progress& progress) {
  const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(pack.id);
  Debt left{.data_bytes = pack.live_bytes + chunks.size() * ContentsEntry::kEncodedBytes,
            .rows = kRowsToMove};
  for (const Chunk& chunk : chunks) {
    volume.secure_room_to_free(left);
    std::optional<StoredRecord> stored;
    try {
      stored = volume.chunk_reader().read_record(chunk, pack);
    } catch (const Error& error) {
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
    volume.storage().remove(pack.name.value());
    const Transaction transaction = volume.catalog().write();
    if (transaction->packs.find(pack.id)) {
      transaction->packs.erase(pack.id);
    }
  }
}

}  // namespace dedupfs::store
