#include "store/catalog/pack_table.h"

#include <fmt/core.h>

namespace dedupfs::store {
namespace {

constexpr uint64_t kDiskBlockBytes = 4096;

Pack read_pack(Rows& row) {
  Pack pack;
  row.read(pack.id, pack.name, pack.size_bytes, pack.record_bytes, pack.live_bytes);
  return pack;
}

ByteView name_or_empty(const Pack& pack) { return pack.name ? *pack.name : ByteView(); }

}  // namespace

const Sql PackTable::kSchema = R"(
  CREATE TABLE packs (
    id INTEGER PRIMARY KEY, name BLOB,
    size_bytes INTEGER, record_bytes INTEGER, live_bytes INTEGER
  );
  CREATE INDEX unsealed_packs ON packs (id) WHERE name IS NULL;
  CREATE INDEX packs_by_use ON packs (100 * live_bytes / max(record_bytes, 1))
    WHERE name IS NOT NULL;
  CREATE TABLE damaged_packs (id INTEGER PRIMARY KEY))";

void tally(const Pack& pack, int sign, Totals& totals) {
  const uint64_t blocks = (pack.size_bytes + kDiskBlockBytes - 1) / kDiskBlockBytes;
  totals.packs += sign;
  totals.record_bytes += sign * static_cast<int64_t>(pack.record_bytes);
  totals.pack_disk_bytes += sign * static_cast<int64_t>(blocks * kDiskBlockBytes);
}

std::optional<Pack> PackTable::find(PackId id) const {
  return cache_.find(id, [&] {
    return read_first(database_.query("SELECT * FROM packs WHERE id = ?", id), read_pack);
  });
}

Pack PackTable::get(PackId id) const {
  const std::optional<Pack> pack = find(id);
  if (!pack) {
    throw Damage(fmt::format("the catalog lacks pack {}", number(id)));
  }
  return *pack;
}

PackId PackTable::unused_id_of(Epoch earlier) const {
  const auto last = database_.value<int64_t>("SELECT max(id) FROM packs WHERE id < ?",
                                             first_id_of(Epoch{number(earlier) + 1}));
  return PackId{std::max(first_id_of(earlier), last.value_or(0) + 1)};
}

void PackTable::insert(const Pack& pack) {
  database_.run("INSERT OR REPLACE INTO packs VALUES (?, nullif(?, x''), ?, ?, ?)", pack.id,
                name_or_empty(pack), pack.size_bytes, pack.record_bytes, pack.live_bytes);
  cache_.put(pack);
  tally(pack, +1, counters_.totals);
}

void PackTable::update(const Pack& pack) {
  tally(get(pack.id), -1, counters_.totals);
  insert(pack);
}

void PackTable::erase(PackId id) {
  tally(get(id), -1, counters_.totals);
  database_.run("DELETE FROM packs WHERE id = ?", id);
  cache_.erase(id);
  database_.run("DELETE FROM damaged_packs WHERE id IN (?1, -?1)", id);
}

void PackTable::extend(PackId id, uint64_t record_bytes) {
  const Pack old = get(id);
  Pack pack = old;
  pack.record_bytes += record_bytes;
  pack.size_bytes += record_bytes;
  save_sizes(old, pack);
}

void PackTable::add_live_bytes(PackId id, int64_t change) {
  if (const std::optional<Pack> old = find(id)) {
    Pack pack = *old;
    pack.live_bytes += change;
    save_sizes(*old, pack);
  }
}

void PackTable::save_sizes(const Pack& old, const Pack& pack) {
  database_.run("UPDATE packs SET size_bytes = ?, record_bytes = ?, live_bytes = ? WHERE id = ?",
                pack.size_bytes, pack.record_bytes, pack.live_bytes, pack.id);
  cache_.put(pack);
  tally(old, -1, counters_.totals);
  tally(pack, +1, counters_.totals);
}

std::optional<Pack> PackTable::next(PackId after) const {
  return read_first(database_.query("SELECT * FROM packs WHERE id > ? ORDER BY id", after),
                    read_pack);
}

std::optional<Pack> PackTable::previous(PackId before) const {
  return read_first(database_.query("SELECT * FROM packs WHERE id < ? ORDER BY id DESC", before),
                    read_pack);
}

std::vector<Pack> PackTable::unsealed() const {
  return read_all(database_.query("SELECT * FROM packs WHERE name IS NULL"), read_pack);
}

std::vector<Pack> PackTable::sparse(int garbage_percent) const {
  return read_all(database_.query(R"(
      SELECT * FROM packs INDEXED BY packs_by_use
      WHERE name IS NOT NULL AND 100 * live_bytes / max(record_bytes, 1) <= 100 - ?
        AND NOT EXISTS (SELECT * FROM damaged_packs WHERE damaged_packs.id = -packs.id)
      ORDER BY 100 * live_bytes / max(record_bytes, 1) LIMIT ?)",
                                  garbage_percent, kMaxListed),
                  read_pack);
}

std::vector<Pack> PackTable::dead() const {
  std::vector<Pack> packs = sparse(100);
  std::erase_if(packs, [](const Pack& pack) { return pack.live_bytes > 0; });
  return packs;
}

void PackTable::note_damaged(PackId id) {
  database_.run("INSERT OR IGNORE INTO damaged_packs SELECT id FROM packs WHERE id = ?", id);
}

bool PackTable::is_noted_damaged(PackId id) const {
  return database_.value<int>("SELECT 1 FROM damaged_packs WHERE id = ?", id).has_value();
}

std::vector<Pack> PackTable::noted_damaged() const {
  return read_all(database_.query("SELECT packs.* FROM damaged_packs CROSS JOIN packs USING (id)"),
                  read_pack);
}

uint64_t PackTable::count_damaged_in_use() const {
  return database_
      .value<uint64_t>(
          "SELECT count(*) FROM damaged_packs CROSS JOIN packs USING (id) WHERE live_bytes > 0")
      .value_or(0);
}

void PackTable::forget_damaged(PackId id) {
  database_.run("DELETE FROM damaged_packs WHERE id = ?", id);
}

void PackTable::keep_for_repair(const std::set<PackId>& ids) {
  database_.run("DELETE FROM damaged_packs WHERE id < 0");
  for (const PackId id : ids) {
    database_.run("INSERT INTO damaged_packs VALUES (-?)", id);
  }
}

bool PackTable::keeps_any_for_repair() const {
  return database_.value<int>("SELECT 1 FROM damaged_packs WHERE id < 0").has_value();
}

void PackTable::for_each(const std::function<void(const Pack&)>& visit) const {
  for (Rows rows = database_.query("SELECT * FROM packs"); rows.next();) {
    visit(read_pack(rows));
  }
}

}  // namespace dedupfs::store
