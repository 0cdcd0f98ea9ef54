#include "store/publish/rescue.h"

#include "store/packs/open_pack.h"
#include "store/publish/publish.h"
#include "store/reclaim/repack.h"

namespace dedupfs::store {
namespace {

bool has_forgery(Volume& volume, const Pack& pack) {
  const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(pack.id);
  return std::ranges::any_of(
      chunks, [&](const Chunk& chunk) { return volume.chunk_reader().is_forged(chunk.id); });
}

bool put_back(Volume& volume, Remote& remote, const Pack& pack) {
  bool is_back = false;
  runs_without(EREMOTEIO, [&] {
    is_back =
        remote.send_from_cache(pack) && !remote.check(pack, true) && !has_forgery(volume, pack);
  });
  return is_back;
}

}  // namespace

CacheHold::CacheHold(Volume& volume, PieceCache::Against what) {
  if (Remote* remote = remote_of(volume)) {
    hold_.emplace(remote->cache(), what);
  }
}

Rescue rescue_pack(Volume& volume, const Pack& pack, Reach reach, Progress& progress) {
  Remote& remote = *remote_of(volume);
  const CacheHold hold(volume);
  const auto note = [&](void (PackTable::*change)(PackId)) {
    return runs_without(ENOSPC, [&] {
      (volume.catalog().write(volume.room_to_free({.rows = 1}))->packs.*change)(pack.id);
    });
  };
  const bool is_noted = note(&PackTable::note_damaged);
  if (put_back(volume, remote, pack)) {
    note(&PackTable::forget_damaged);
    return Rescue::kPutBack;
  }
  if (!is_noted || !runs_without(ENOSPC, [&] { repack(volume, pack, reach, progress); })) {
    return Rescue::kNoRoom;
  }
  // The new pack takes the place of the old one's pieces.
  volume.commit();
  remote.cache().forget({pack.key().name, 0, kMaxPackBytes});
  return Rescue::kCopied;
}

bool is_partly_cached(Volume& volume, const Pack& pack) {
  return remote_of(volume)->cache().has_any_on_disk(pack.key().name);
}

}  // namespace dedupfs::store
