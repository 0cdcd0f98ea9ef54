#include "fs/upkeep/forecast.h"

#include <map>

#include "fs/walk.h"
#include "store/reclaim/release_tally.h"

namespace dedupfs::fs {
namespace {

constexpr size_t kChunksPerStep = 256;

void add_orphans(Core& core, store::ReleaseTally& tally, store::Progress& progress) {
  const auto next_after = [&](InodeId id) { return core.read()->inodes.next_orphan(id); };
  const int64_t frozen = core.read()->counters.frozen;
  for (auto orphan = next_after({}); orphan; orphan = next_after(*orphan)) {
    if (!core.lifetimes().is_held(*orphan)) {
      for_each_extent(core, Node{*orphan}, progress, [&](const store::Extent& extent) {
        tally.add(extent.chunk, number(extent.born) > frozen);
      });
    }
  }
}

void add_deleted_snapshots(Core& core, store::ReleaseTally& tally) {
  const auto next_after = [&](Generation g) { return core.read()->snapshots.next_deleted(g); };
  for (auto snapshot = next_after({}); snapshot; snapshot = next_after(*snapshot)) {
    tally.add_snapshot(*snapshot);
  }
}

void add_unused_chunks(Core& core, store::ReleaseTally& tally) {
  for (ChunkId after{};;) {
    const auto chunks = core.read()->chunks.unused(after, kChunksPerStep);
    if (chunks.empty()) {
      return;
    }
    for (const store::Chunk& chunk : chunks) {
      tally.add(chunk.id, false);
    }
    after = chunks.back().id;
  }
}

}  // namespace

uint64_t forecast_reclaimed_bytes(Core& core, int garbage_percent, store::Progress& progress) {
  store::ReleaseTally tally(core.volume(), progress);
  add_orphans(core, tally, progress);
  add_deleted_snapshots(core, tally);
  add_unused_chunks(core, tally);

  std::map<PackId, uint64_t> new_garbage;
  uint64_t dying_bytes = 0;
  const store::ReleaseTally::Result result = tally.finish([&](const store::Chunk& chunk) {
    new_garbage[chunk.place.pack] += chunk.place.length;
    dying_bytes += chunk.place.length;
  });
  {
    const store::Reading tables = core.read();
    for (const auto& packs : {tables->packs.sparse(garbage_percent), tables->packs.unsealed()}) {
      for (const store::Pack& pack : packs) {
        new_garbage.try_emplace(pack.id);
      }
    }
  }

  uint64_t freed_bytes = 0;
  for (const auto& [id, more] : new_garbage) {
    const store::Pack pack = core.read()->packs.find(id).value_or(store::Pack{});
    const uint64_t garbage = pack.record_bytes - pack.live_bytes + more;
    freed_bytes += garbage * 100 >= pack.record_bytes * garbage_percent ? garbage : 0;
  }
  // Freeing a base means writing its deltas anew, and larger.
  const uint64_t rewritten_bytes = dying_bytes - std::min(dying_bytes, result.freed_bytes);
  return freed_bytes - std::min(freed_bytes, rewritten_bytes);
}

}  // namespace dedupfs::fs
