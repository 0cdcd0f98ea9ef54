#pragma once

#include "store/base/progress.h"
#include "store/remote/packs/piece_cache.h"
#include "store/volume/volume.h"

// The cache may have the last copy of what a bucket has lost, and not for long.
namespace dedupfs::store {

// While one lives, the volume's cache, if it has one, is held.
class CacheHold {
 public:
  using enum PieceCache::Against;
  explicit CacheHold(Volume& volume, PieceCache::Against what = kAll);

 private:
  std::optional<PieceCache::Hold> hold_;
};

enum class Rescue {
  kPutBack,  // the object is whole again
  kCopied,   // what was within reach is in a new pack, and the old one is noted as damaged
  kNoRoom
};

constexpr const char* kDamageIsNotNoted =
    "this check has changed nothing, so new data can still be deduplicated against damaged packs: "
    "before copying any in, run fsck.dedupfs -y --verify-data, or scrub a writable mount";

constexpr const char* kNoRoomToRescue =
    "the bucket has lost packs, and STORE's disk has no room to save what its cache may have of "
    "them: make room on that disk";

// For a sealed pack whose object is lost or damaged. It evicts nothing, since other packs may be
// lost too.
Rescue rescue_pack(Volume& volume, const Pack& pack, Reach reach, Progress& progress);

// Whether STORE's disk has some of it, which a rescue trades for the new pack.
bool is_partly_cached(Volume& volume, const Pack& pack);

}  // namespace dedupfs::store
