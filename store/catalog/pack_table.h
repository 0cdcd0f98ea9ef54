#pragma once

#include <set>

#include <functional>
#include <vector>

#include "store/base/error.h"
#include "store/catalog/row_cache.h"
#include "store/catalog/table.h"

namespace dedupfs::store {

// What a sealed pack is stored under.
struct PackKey {
  bool operator==(const PackKey&) const = default;
  bool operator<(const PackKey& other) const {
    return std::tie(name, epoch) < std::tie(other.name, other.epoch);
  }

  Digest name{};
  Epoch epoch{};
};

struct Pack {
  PackKey key() const { return {name.value_or(Digest{}), epoch_of(id)}; }

  PackId id{};
  std::optional<Digest> name;  // none until it is sealed
  uint64_t size_bytes = 0;     // of the file
  uint64_t record_bytes = 0;   // the file less its table of contents
  uint64_t live_bytes = 0;     // the records that a chunk row points to
};

// Adds a pack's share to `totals`, or with sign = -1 takes it away.
void tally(const Pack& pack, int sign, Totals& totals);

class PackTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  std::optional<Pack> find(PackId id) const;

  // Throws Damage if there is none.
  Pack get(PackId id) const;

  PackId new_id() { return PackId{counters_.next_pack++}; }

  // For a pack that an earlier owner made, and that has no row.
  PackId unused_id_of(Epoch earlier) const;

  void insert(const Pack& pack);
  void update(const Pack& pack);
  void erase(PackId id);

  // Notes a record that was appended, whether or not a chunk row will point to it.
  void extend(PackId id, uint64_t record_bytes);
  void add_live_bytes(PackId id, int64_t change);

  // The nearest pack with a higher id, and with a lower one.
  std::optional<Pack> next(PackId after) const;
  std::optional<Pack> previous(PackId before) const;
  std::vector<Pack> unsealed() const;

  // Sealed packs with at least that much garbage, emptiest first, and those with nothing else.
  // Neither lists more than kMaxListed.
  static constexpr size_t kMaxListed = 65536;
  std::vector<Pack> sparse(int garbage_percent) const;
  std::vector<Pack> dead() const;

  // The packs in which damage was found, until a scrub finds none.
  void note_damaged(PackId id);
  bool is_noted_damaged(PackId id) const;
  std::vector<Pack> noted_damaged() const;
  uint64_t count_damaged_in_use() const;
  bool has_damaged_in_use() const { return count_damaged_in_use() > 0; }
  void forget_damaged(PackId id);

  // These, and no others, are then listed neither as sparse nor as dead.
  void keep_for_repair(const std::set<PackId>& ids);
  bool is_kept_for_repair(PackId id) const { return is_noted_damaged(PackId{-number(id)}); }
  bool keeps_any_for_repair() const;

  void for_each(const std::function<void(const Pack&)>& visit) const;

  RowCache<Pack>& cache() { return cache_; }

 private:
  void save_sizes(const Pack& old, const Pack& pack);

  mutable RowCache<Pack> cache_;
};

}  // namespace dedupfs::store
