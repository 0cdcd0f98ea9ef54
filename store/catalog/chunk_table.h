#pragma once

#include <functional>
#include <vector>

#include "store/catalog/key_index.h"
#include "store/catalog/pack_table.h"

namespace dedupfs::store {

// Where a record is.
struct Place {
  PackId pack{};
  uint32_t offset = 0;
  uint32_t length = 0;

  bool operator==(const Place&) const = default;
};

struct Chunk {
  ChunkId id{};
  Digest address{};
  uint32_t length = 0;
  Place place;
  ChunkId base = kNoChunk;         // if its record is a delta
  int64_t refs = 0;                // extents that use it, snapshots' too
  int64_t dependents = 0;          // chunks that have it as their base
  uint32_t first_delta_bytes = 0;  // the size of the first of those

  bool is_delta() const { return base != kNoChunk; }
  bool is_needed() const { return refs > 0 || dependents > 0; }
};

// Adds a chunk's share to `totals`, or with sign = -1 takes it away.
void tally(const Chunk& chunk, int sign, Totals& totals);

// Keeps bases' `dependents`, packs' `live_bytes` and the keys of addresses in step.
class ChunkTable : public Table {
 public:
  static const Sql kSchema;

  ChunkTable(Database& database, Counters& counters, PackTable& packs, KeyIndex& keys)
      : Table(database, counters), packs_(packs), keys_(keys) {}

  std::optional<Chunk> find(ChunkId id) const;
  std::optional<Chunk> find(const Digest& address) const;

  // Throws Damage if there is none.
  Chunk get(ChunkId id) const;

  ChunkId new_id() { return ChunkId{counters_.next_chunk++}; }
  void insert(const Chunk& chunk);
  void erase(ChunkId id);

  // Points a chunk to another record of the same bytes.
  void relocate(ChunkId id, const Place& place, ChunkId base);

  void add_refs(ChunkId id, int64_t change);

  // The first `limit` chunks after `after` that no extent uses, less the settled ones.
  std::vector<Chunk> unused(ChunkId after, size_t limit) const;

  // Notes that a base is best kept for its deltas. That holds until its counts change.
  void settle(const Chunk& base);

  // The first `limit` deltas against `base` that an extent uses.
  std::vector<Chunk> used_deltas(ChunkId base, size_t limit, ChunkId after = kNoChunk) const;

  std::vector<Chunk> list(ChunkId after, size_t limit) const;

  // In the order of their records.
  std::vector<Chunk> in_pack(PackId pack) const;
  void for_each(const std::function<void(const Chunk&)>& visit) const;

 private:
  void attach(const Chunk& chunk, int sign);
  void save_counts(const Chunk& old, const Chunk& chunk);

  PackTable& packs_;
  KeyIndex& keys_;
};

}  // namespace dedupfs::store
