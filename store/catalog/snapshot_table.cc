#include "store/catalog/snapshot_table.h"

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

Snapshot read_snapshot(Rows& row) {
  Snapshot snapshot;
  row.read(snapshot.generation, snapshot.name, snapshot.taken.seconds, snapshot.taken.nanoseconds,
           snapshot.files, snapshot.logical_bytes, snapshot.mapped_bytes);
  return snapshot;
}

}  // namespace

const Sql SnapshotTable::kSchema = R"(
  CREATE TABLE snapshots (
    generation INTEGER PRIMARY KEY, name BLOB, taken_s INTEGER, taken_ns INTEGER,
    files INTEGER, logical_bytes INTEGER, mapped_bytes INTEGER, is_deleted INTEGER
  );
  CREATE INDEX snapshots_by_name ON snapshots (name))";

void tally(const Snapshot& snapshot, int sign, Totals& totals) {
  if (!snapshot.name.empty()) {
    totals.snapshots += sign;
    add_wrapping(totals.snapshot_logical_bytes, sign, snapshot.logical_bytes);
    add_wrapping(totals.snapshot_mapped_bytes, sign, snapshot.mapped_bytes);
  }
}

std::vector<Snapshot> SnapshotTable::all() const {
  return read_all(
      database_.query("SELECT * FROM snapshots WHERE NOT is_deleted ORDER BY generation"),
      read_snapshot);
}

std::optional<Snapshot> SnapshotTable::find(std::string_view name) const {
  return read_first(
      database_.query("SELECT * FROM snapshots WHERE name = ? AND name <> x'' AND NOT is_deleted",
                      name),
      read_snapshot);
}

Timestamp SnapshotTable::time_of(Generation snapshot) const {
  const auto found = read_first(
      database_.query("SELECT * FROM snapshots WHERE generation = ?", snapshot), read_snapshot);
  return found ? found->taken : throw Error(ESTALE, "the snapshot has been deleted");
}

std::vector<Snapshot> SnapshotTable::list(Generation after, size_t limit) const {
  return read_all(database_.query(R"(
      SELECT * FROM snapshots WHERE generation > ? AND name <> x'' AND NOT is_deleted
      ORDER BY generation LIMIT ?)",
                                  after, limit),
                  read_snapshot);
}

Snapshot SnapshotTable::take(std::string_view name) {
  Totals& totals = counters_.totals;
  Snapshot snapshot{now(),        std::string(name),    Timestamp::now(),
                    totals.files, totals.logical_bytes, totals.mapped_bytes};
  database_.run("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?, 0)", snapshot.generation, name,
                snapshot.taken.seconds, snapshot.taken.nanoseconds, snapshot.files,
                snapshot.logical_bytes, snapshot.mapped_bytes);
  counters_.frozen = counters_.generation++;
  tally(snapshot, +1, totals);
  return snapshot;
}

void SnapshotTable::mark_deleted(const Snapshot& snapshot) {
  database_.run("UPDATE snapshots SET is_deleted = 1 WHERE generation = ?", snapshot.generation);
  counters_.known_view = kLive;
  counters_.frozen = number(seen_only_by(kLive).born_after);
  tally(snapshot, -1, counters_.totals);
}

std::optional<Generation> SnapshotTable::next_deleted(Generation after) const {
  return database_.value<Generation>(
      "SELECT generation FROM snapshots WHERE generation > ? AND is_deleted ORDER BY generation",
      after);
}

void SnapshotTable::erase(Generation deleted) {
  database_.run("DELETE FROM snapshots WHERE generation = ?", deleted);
}

Lifespans SnapshotTable::seen_only_by(Generation snapshot) const {
  const auto before = database_.value<Generation>(R"(
      SELECT generation FROM snapshots WHERE generation < ? AND NOT is_deleted
      ORDER BY generation DESC)",
                                                  snapshot);
  const auto after = database_.value<Generation>(R"(
      SELECT generation FROM snapshots WHERE generation > ? AND NOT is_deleted
      ORDER BY generation)",
                                                 snapshot);
  return {.born_after = before.value_or(Generation{0}), .died_by = after.value_or(now())};
}

int64_t SnapshotTable::count_viewers(Generation born, Generation died) const {
  const bool is_live = died == Generation{0};
  if (is_live && !is_frozen(born)) {
    return 1;
  }
  const auto snapshots = database_.value<int64_t>(
      "SELECT count(*) FROM snapshots WHERE generation >= ? AND generation < ? AND NOT is_deleted",
      born, is_live ? kLive : died);
  return snapshots.value_or(0) + (is_live ? 1 : 0);
}

}  // namespace dedupfs::store
