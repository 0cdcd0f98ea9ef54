#include "store/reclaim/release_tally.h"

#include "store/reclaim/rebase.h"

namespace dedupfs::store {
namespace {

constexpr size_t kExtentsPerLook = 256;

}  // namespace

ReleaseTally::ReleaseTally(Volume& volume, Progress& progress)
    : volume_(volume), progress_(progress), scratch_(R"(
          CREATE TABLE uses (chunk INTEGER PRIMARY KEY, refs INTEGER, deltas INTEGER))") {}

void ReleaseTally::add(ChunkId chunk, bool is_released) {
  scratch_.run("INSERT INTO uses VALUES (?1, ?2, 0) ON CONFLICT DO UPDATE SET refs = refs + ?2",
               chunk, is_released);
}

void ReleaseTally::add_snapshot(Generation snapshot) {
  Catalog& catalog = volume_.catalog();
  const Lifespans only_its = catalog.read()->snapshots.seen_only_by(snapshot);
  const bool is_deleted =
      catalog.read()->snapshots.next_deleted(Generation{number(snapshot) - 1}) == snapshot;
  // What died after a later deleted snapshot is that one's to count.
  const Generation next_deleted = catalog.read()->snapshots.next_deleted(snapshot).value_or(kLive);
  const Generation last = is_deleted ? std::min(only_its.died_by, next_deleted) : only_its.died_by;
  for (int64_t died = number(snapshot) + 1; died <= number(last); ++died) {
    ExtentTable::DeadCursor cursor;
    for (bool more = true; more; progress_.advance(0)) {
      const std::vector<ChunkId> chunks = catalog.read()->extents.chunks_of_dead(
          Generation{died}, only_its.born_after, cursor, kExtentsPerLook);
      for (const ChunkId chunk : chunks) {
        add(chunk, true);
      }
      more = !chunks.empty();
    }
  }
}

ReleaseTally::Result ReleaseTally::finish(const std::function<void(const Chunk&)>& on_freed) {
  Result result;
  const auto count = [&](const Chunk& chunk, bool is_freed) {
    (is_freed ? result.freed_bytes : result.kept_bytes) += chunk.place.length;
    if (is_freed) {
      on_freed(chunk);
    }
  };
  for_each_use([&](const Use& use, const Chunk& chunk) {
    if (chunk.is_delta()) {
      const bool is_freed = use.released_refs >= chunk.refs;
      count(chunk, is_freed);
      scratch_.run(
          "INSERT INTO uses VALUES (?1, 0, ?2) ON CONFLICT DO UPDATE SET deltas = deltas + ?2",
          chunk.base, is_freed);
    }
  });
  for_each_use([&](const Use& use, const Chunk& chunk) {
    if (chunk.is_delta()) {
      return;
    }
    if (use.released_refs < chunk.refs || use.released_deltas >= chunk.dependents) {
      count(chunk, use.released_refs >= chunk.refs);
      return;
    }
    std::vector<Chunk> deltas = volume_.catalog().read()->chunks.used_deltas(
        chunk.id, kMaxRebasedDeltas + 1 + std::min<size_t>(use.released_deltas, 4096));
    std::erase_if(deltas, [this](const Chunk& delta) { return loses_all_refs(delta); });
    const std::optional<Rebase> plan = plan_rebase(volume_, chunk, std::move(deltas));
    const uint64_t saved_bytes = plan ? plan->saved_bytes : 0;
    result.freed_bytes += saved_bytes;
    result.kept_bytes += chunk.place.length - std::min<uint64_t>(chunk.place.length, saved_bytes);
    if (plan) {
      on_freed(chunk);
    }
  });
  return result;
}

void ReleaseTally::for_each_use(const std::function<void(const Use&, const Chunk&)>& visit) {
  for (Use use;; progress_.advance(0)) {
    {
      Rows rows = scratch_.query("SELECT * FROM uses WHERE chunk > ? ORDER BY chunk", use.chunk);
      if (!rows.next()) {
        return;
      }
      rows.read(use.chunk, use.released_refs, use.released_deltas);
    }
    const std::optional<Chunk> chunk = volume_.catalog().read()->chunks.find(use.chunk);
    if (chunk) {
      visit(use, *chunk);
    }
  }
}

bool ReleaseTally::loses_all_refs(const Chunk& chunk) {
  return scratch_.value<int64_t>("SELECT refs FROM uses WHERE chunk = ?", chunk.id) >= chunk.refs;
}

}  // namespace dedupfs::store
