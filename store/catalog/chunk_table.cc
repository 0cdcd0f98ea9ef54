#include "store/catalog/chunk_table.h"

#include <fmt/core.h>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

Chunk read_chunk(Rows& row) {
  Chunk chunk;
  row.read(chunk.id, chunk.address, chunk.length, chunk.place.pack, chunk.place.offset,
           chunk.place.length, chunk.base, chunk.refs, chunk.dependents, chunk.first_delta_bytes);
  return chunk;
}

}  // namespace

const Sql ChunkTable::kSchema = R"(
  CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, address BLOB, length INTEGER,
    pack INTEGER, record_offset INTEGER, record_length INTEGER, base INTEGER,
    refs INTEGER, dependents INTEGER, first_delta_bytes INTEGER, is_settled INTEGER
  );
  CREATE INDEX chunks_by_pack ON chunks (pack);
  CREATE INDEX chunks_by_base ON chunks (base) WHERE base <> 0;
  CREATE INDEX unused_chunks ON chunks (id) WHERE refs = 0 AND is_settled = 0)";

void tally(const Chunk& chunk, int sign, Totals& totals) {
  const int64_t length = sign * int64_t{chunk.length};
  const int64_t stored = sign * int64_t{chunk.place.length};
  if (chunk.is_needed()) {
    totals.stored_bytes += stored;
  }
  if (chunk.refs > 0) {
    totals.chunks += sign;
    totals.unique_bytes += length;
  }
  if (chunk.refs > 0 && chunk.is_delta()) {
    totals.delta_chunks += sign;
    totals.delta_unique_bytes += length;
    totals.delta_stored_bytes += stored;
  }
}

std::optional<Chunk> ChunkTable::find(ChunkId id) const {
  return read_first(database_.query("SELECT * FROM chunks WHERE id = ?", id), read_chunk);
}

std::optional<Chunk> ChunkTable::find(const Digest& address) const {
  const KeyIndex::Key key = KeyIndex::key_of(address);
  for (auto id = keys_.newest(key); id; id = keys_.newest(key, *id)) {
    if (std::optional<Chunk> chunk = find(*id); chunk && chunk->address == address) {
      return chunk;
    }
  }
  return std::nullopt;
}

Chunk ChunkTable::get(ChunkId id) const {
  const std::optional<Chunk> chunk = find(id);
  if (!chunk) {
    throw Damage(fmt::format("the catalog lacks chunk {}", number(id)));
  }
  return *chunk;
}

void ChunkTable::insert(const Chunk& chunk) {
  database_.run("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, 0, 0, 0, 0)", chunk.id,
                chunk.address, chunk.length, chunk.place.pack, chunk.place.offset,
                chunk.place.length, chunk.base);
  attach(chunk, +1);
  keys_.insert(KeyIndex::key_of(chunk.address), chunk.id);
}

void ChunkTable::erase(ChunkId id) {
  const Chunk chunk = get(id);
  attach(chunk, -1);
  database_.run("DELETE FROM chunks WHERE id = ?", id);
  keys_.erase(KeyIndex::key_of(chunk.address), id);
}

void ChunkTable::relocate(ChunkId id, const Place& place, ChunkId base) {
  const Chunk old = get(id);
  Chunk chunk = old;
  chunk.place = place;
  chunk.base = base;
  database_.run(
      "UPDATE chunks SET pack = ?, record_offset = ?, record_length = ?, base = ? WHERE id = ?",
      place.pack, place.offset, place.length, base, id);
  attach(chunk, +1);
  attach(old, -1);
}

void ChunkTable::add_refs(ChunkId id, int64_t change) {
  // The totals change only with a chunk's first and last extent.
  if (database_.run("UPDATE chunks SET refs = refs + ?1 WHERE id = ?2 AND min(refs, refs + ?1) > 0",
                    change, id) > 0) {
    return;
  }
  // A file whose chunk is lost can still be deleted.
  if (const std::optional<Chunk> old = find(id)) {
    Chunk chunk = *old;
    chunk.refs += change;
    save_counts(*old, chunk);
  }
}

std::vector<Chunk> ChunkTable::unused(ChunkId after, size_t limit) const {
  return read_all(database_.query(R"(
      SELECT * FROM chunks INDEXED BY unused_chunks
      WHERE refs = 0 AND is_settled = 0 AND id > ? ORDER BY id LIMIT ?)",
                                  after, limit),
                  read_chunk);
}

void ChunkTable::settle(const Chunk& base) {
  database_.run("UPDATE chunks SET is_settled = 1 WHERE id = ? AND refs = 0 AND dependents = ?",
                base.id, base.dependents);
}

std::vector<Chunk> ChunkTable::used_deltas(ChunkId base, size_t limit, ChunkId after) const {
  return read_all(database_.query(R"(
      SELECT * FROM chunks INDEXED BY chunks_by_base
      WHERE base <> 0 AND base = ? AND id > ? AND refs > 0 ORDER BY id LIMIT ?)",
                                  base, after, limit),
                  read_chunk);
}

std::vector<Chunk> ChunkTable::list(ChunkId after, size_t limit) const {
  return read_all(
      database_.query("SELECT * FROM chunks WHERE id > ? ORDER BY id LIMIT ?", after, limit),
      read_chunk);
}

std::vector<Chunk> ChunkTable::in_pack(PackId pack) const {
  return read_all(
      database_.query("SELECT * FROM chunks WHERE pack = ? ORDER BY record_offset", pack),
      read_chunk);
}

void ChunkTable::for_each(const std::function<void(const Chunk&)>& visit) const {
  for (Rows rows = database_.query("SELECT * FROM chunks"); rows.next();) {
    visit(read_chunk(rows));
  }
}

// Counts a chunk's record toward the totals, its pack and its base, or with sign = -1 uncounts it.
void ChunkTable::attach(const Chunk& chunk, int sign) {
  tally(chunk, sign, counters_.totals);
  packs_.add_live_bytes(chunk.place.pack, sign * int64_t{chunk.place.length});
  if (const std::optional<Chunk> old = chunk.is_delta() ? find(chunk.base) : std::nullopt) {
    Chunk base = *old;
    base.dependents += sign;
    if (base.first_delta_bytes == 0) {
      base.first_delta_bytes = chunk.place.length;
    }
    save_counts(*old, base);
  }
}

void ChunkTable::save_counts(const Chunk& old, const Chunk& chunk) {
  database_.run(R"(
      UPDATE chunks SET refs = ?, dependents = ?, first_delta_bytes = ?, is_settled = 0
      WHERE id = ?)",
                chunk.refs, chunk.dependents, chunk.first_delta_bytes, chunk.id);
  tally(old, -1, counters_.totals);
  tally(chunk, +1, counters_.totals);
}

}  // namespace dedupfs::store
