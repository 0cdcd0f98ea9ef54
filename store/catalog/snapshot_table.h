#pragma once

#include <vector>

#include "store/catalog/inode_table.h"

namespace dedupfs::store {

struct Snapshot {
  Generation generation{};
  std::string name;  // empty for one that an operation takes for its own use
  Timestamp taken;
  int64_t files = 0;  // the volume's totals at the time
  int64_t logical_bytes = 0;
  int64_t mapped_bytes = 0;
};

// Of the rows that a snapshot sees, those born after the one before it and dead by the one after.
struct Lifespans {
  Generation born_after{};
  Generation died_by{};
};

// Adds a snapshot's share to `totals`, or with sign = -1 takes it away.
void tally(const Snapshot& snapshot, int sign, Totals& totals);

// A deleted snapshot keeps its row, out of sight, until the rows that only it saw are purged.
class SnapshotTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  // Oldest first, nameless ones included.
  std::vector<Snapshot> all() const;
  std::optional<Snapshot> find(std::string_view name) const;

  // Throws ESTALE if there is none.
  Timestamp time_of(Generation snapshot) const;

  // At most `limit` named ones that follow `after`.
  std::vector<Snapshot> list(Generation after, size_t limit) const;

  // Freezes the present generation and begins the next.
  Snapshot take(std::string_view name);
  void mark_deleted(const Snapshot& snapshot);

  std::optional<Generation> next_deleted(Generation after) const;
  void erase(Generation deleted);

  Lifespans seen_only_by(Generation snapshot) const;

  // How many snapshots, and the live volume, see a row.
  int64_t count_viewers(Generation born, Generation died) const;
};

}  // namespace dedupfs::store
