#include "store/reclaim/sweep.h"

namespace dedupfs::store {
namespace {

constexpr size_t kRowsPerStep = 64;
constexpr size_t kChunksPerStep = 12;
constexpr size_t kRowsToErase = 10;
constexpr Debt kAnyStep{.rows = 4};  // for the indexes and counters that even one row touches

// Returns whether it removed a delta, whose base may have been passed over already.
bool sweep_once(Volume& volume, Progress& progress) {
  bool removed_delta = false;
  for (ChunkId after{}; !volume.catalog().read()->chunks.unused(after, 1).empty();) {
    {
      Step step = volume.step_to_free(kChunksPerStep, kRowsToErase);
      const Transaction transaction = volume.catalog().write(step.room);
      for (const Chunk& chunk : transaction->chunks.unused(after, step.items)) {
        after = chunk.id;
        if (!chunk.is_needed() && !volume.chunk_writer().is_pinned(chunk.id)) {
          transaction->sketches.erase(chunk.id);
          transaction->chunks.erase(chunk.id);
          removed_delta |= chunk.is_delta();
        }
      }
    }
    progress.advance(0);
  }
  return removed_delta;
}

// Returns whether any such rows are left.
bool purge_some(Tables& tables, Generation snapshot, Generation died, size_t rows) {
  const Lifespans only_its = tables.snapshots.seen_only_by(snapshot);
  const Generation born_after = only_its.born_after;
  return died <= only_its.died_by && (tables.extents.purge(died, born_after, rows) ||
                                      tables.entries.purge(died, born_after, rows) ||
                                      tables.xattrs.purge(died, born_after, rows) ||
                                      tables.inodes.purge(died, born_after, rows));
}

}  // namespace

void purge_deleted_snapshots(Volume& volume, Progress& progress) {
  Catalog& catalog = volume.catalog();
  const auto next_deleted = [&] { return catalog.read()->snapshots.next_deleted({}); };
  while (const std::optional<Generation> snapshot = next_deleted()) {
    const Generation last = catalog.read()->snapshots.seen_only_by(*snapshot).died_by;
    for (int64_t died = number(*snapshot) + 1; died <= number(last);) {
      Step step = volume.step_to_free(kRowsPerStep, 2, kAnyStep);
      died +=
          purge_some(*catalog.write(step.room), *snapshot, Generation{died}, step.items) ? 0 : 1;
      progress.advance(0);
    }
    catalog.write(catalog.owe())->snapshots.erase(*snapshot);
  }
}

void sweep_chunks(Volume& volume, Progress& progress) {
  if (sweep_once(volume, progress)) {
    sweep_once(volume, progress);
  }
}

void drop_stale_keys(Volume& volume, Progress& progress) {
  Catalog& catalog = volume.catalog();
  int64_t position = 0;
  const auto next_stale = [&] { return catalog.read()->keys.list_stale(position, kRowsPerStep); };
  std::vector<KeyIndex::KeyEntry> entries = next_stale();
  if (entries.empty()) {
    return;
  }
  Database scratch("CREATE TABLE stale (key INTEGER, chunk INTEGER)");
  for (; !entries.empty(); entries = next_stale()) {
    for (const auto& [key, chunk] : entries) {
      scratch.run("INSERT INTO stale VALUES (?, ?)", key, chunk);
    }
    progress.advance(0);
  }
  Rows sorted = scratch.query("SELECT * FROM stale ORDER BY key");
  for (bool more = sorted.next(); more; progress.advance(0)) {
    for (entries.clear(); more && entries.size() < kRowsPerStep; more = sorted.next()) {
      auto& [key, chunk] = entries.emplace_back();
      sorted.read(key, chunk);
    }
    const Transaction transaction = catalog.write(volume.room_to_free({.rows = kRowsPerStep}));
    for (const KeyIndex::KeyEntry& entry : entries) {
      transaction->keys.drop(entry);
    }
  }
  for (bool more = true; more; progress.advance(0)) {
    Room room = volume.room_to_free({.rows = kRowsPerStep});
    more = catalog.write(room)->keys.unlist_stale(position, kRowsPerStep);
  }
}

void shrink_catalog(Volume& volume, Progress& progress) {
  constexpr uint64_t kPagesPerStep = 32;
  while (volume.catalog().free_pages() >= kPagesPerStep) {
    Step step = volume.step_to_free(kPagesPerStep, 2, kAnyStep);
    volume.catalog().release_pages(step.room, step.items);
    progress.advance(0);
  }
}

}  // namespace dedupfs::store
