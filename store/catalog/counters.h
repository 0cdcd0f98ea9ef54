#pragma once

#include <array>
#include <string_view>

#include "store/base/ids.h"
#include "store/sqlite/database.h"

namespace dedupfs::store {

// Sums over the tables, kept in step with every change so that statistics cost nothing.
struct Totals {
  int64_t files = 0;  // regular files that have a name; hard links count once
  int64_t directories = 0;
  int64_t logical_bytes = 0;  // the sizes of those files
  int64_t mapped_bytes = 0;   // the same, less holes

  int64_t snapshots = 0;
  int64_t snapshot_logical_bytes = 0;  // the same two, summed over the snapshots
  int64_t snapshot_mapped_bytes = 0;

  int64_t chunks = 0;        // chunks that an extent uses
  int64_t unique_bytes = 0;  // their lengths
  int64_t stored_bytes = 0;  // their records, and those of the bases they need

  int64_t delta_chunks = 0;  // the deltas' share of those three
  int64_t delta_unique_bytes = 0;
  int64_t delta_stored_bytes = 0;

  int64_t packs = 0;
  int64_t record_bytes = 0;     // all records in packs, needed or not
  int64_t pack_disk_bytes = 0;  // the pack files, in whole blocks

  bool operator==(const Totals&) const = default;
};

// For sums of sizes, which enough of the largest sparse files would overflow.
inline void add_wrapping(int64_t& total, int sign, uint64_t bytes) {
  total = static_cast<int64_t>(total + sign * bytes);
}

struct TotalField {
  std::string_view name;
  int64_t Totals::*member;
};

constexpr auto kTotalFields = std::to_array<TotalField>({
    {"files", &Totals::files},
    {"directories", &Totals::directories},
    {"logical_bytes", &Totals::logical_bytes},
    {"mapped_bytes", &Totals::mapped_bytes},
    {"snapshots", &Totals::snapshots},
    {"snapshot_logical_bytes", &Totals::snapshot_logical_bytes},
    {"snapshot_mapped_bytes", &Totals::snapshot_mapped_bytes},
    {"chunks", &Totals::chunks},
    {"unique_bytes", &Totals::unique_bytes},
    {"stored_bytes", &Totals::stored_bytes},
    {"delta_chunks", &Totals::delta_chunks},
    {"delta_unique_bytes", &Totals::delta_unique_bytes},
    {"delta_stored_bytes", &Totals::delta_stored_bytes},
    {"packs", &Totals::packs},
    {"record_bytes", &Totals::record_bytes},
    {"pack_disk_bytes", &Totals::pack_disk_bytes},
});

struct ScrubSummary {
  int64_t ended_at_s = 0;  // 0 if none has
  int64_t duration_ms = 0;
  int64_t read_bytes = 0;
  int64_t healed_bytes = 0;
  int64_t problems = 0;  // that it has left
};

// The `counters` table. It lives in memory, and is saved with each commit.
struct Counters {
  static const Sql kSchema;

  static Counters load(Database& database);

  // Writes the values that differ from `saved`, or all of them if that is null.
  void save(Database& database, const Counters* saved) const;

  Totals totals;
  int64_t next_inode = number(kRootInode);
  int64_t next_cookie = 3;  // 1 and 2 are "." and ".."
  int64_t next_chunk = 1;
  int64_t next_pack = 1;
  int64_t generation = 1;  // in which rows are now born and die
  int64_t frozen = 0;      // the newest snapshot's: rows born by then must not change in place
  int64_t commits = 0;
  int64_t folded_commit = 0;     // what the file held without its WAL, at the last commit
  int64_t scrubbed_pack = 0;     // the last that an unfinished scrub checked
  int64_t scrubbed_down_to = 0;  // the last that a scrub of a part checked
  int64_t parity_up_to = 0;      // the last of the packs that were found to have parity
  int64_t parity_percent = 0;    // of this much
  int64_t healed_bytes = 0;
  int64_t healed_at_s = 0;
  ScrubSummary last_scrub;

  // The snapshot that was last found to exist. It has no row, and is here to be rolled back too.
  Generation known_view = kLive;
};

}  // namespace dedupfs::store
