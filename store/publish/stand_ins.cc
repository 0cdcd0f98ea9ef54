#include "store/publish/stand_ins.h"

#include "store/check/catalog_check.h"
#include "store/check/pack_names.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kStandInCacheBytes = 32 * kMiB;

class Relocation {
 public:
  Relocation(Disk& disk, const Path& path, Progress& progress)
      : catalog_(disk, path, Access::kReadWrite, kStandInCacheBytes, Catalog::Caching::kOff,
                 [](std::string_view) {}),
        known_(catalog_, progress) {}

  void apply(const StandIn& stand_in, const std::vector<Move>& moves) {
    if (const std::optional<PackId> pack = known_.id_of(stand_in.pack.name)) {
      const Transaction tables = catalog_.write(catalog_.owe());
      for (const Chunk& chunk : tables->chunks.in_pack(*pack)) {
        const Place& old = chunk.place;
        auto move = std::ranges::upper_bound(moves, old.offset, {}, &Move::offset);
        if (move != moves.begin() && old.offset - (--move)->offset + old.length <= move->length) {
          const PackId source = id_of(*tables, stand_in.sources[move->source]);
          const uint32_t offset = move->source_offset + (old.offset - move->offset);
          tables->chunks.relocate(chunk.id, {source, offset, old.length}, chunk.base);
        }
      }
    }
    if (catalog_.batch_fullness() >= 1) {
      commit();
    }
  }

  // The mirror has no dead pack, and none that was not whole when it was sent.
  void finish() {
    for (std::vector<Pack> dead; dead = catalog_.read()->packs.dead(), !dead.empty(); commit()) {
      const Transaction tables = catalog_.write(catalog_.owe());
      for (const Pack& pack : dead) {
        tables->packs.erase(pack.id);
      }
    }
    const std::vector<Pack> noted = catalog_.read()->packs.noted_damaged();
    for (const Pack& pack : noted) {
      catalog_.write(catalog_.owe())->packs.forget_damaged(pack.id);
    }
    commit();
    catalog_.close();
  }

 private:
  // A pack's id gives the epoch in its object's name.
  PackId id_of(Tables& tables, const StandIn::Source& source) {
    const auto [found, is_new] = added_.try_emplace(source.key);
    if (!is_new) {
      return found->second;
    }
    if (const std::optional<PackId> id = known_.id_of(source.key.name);
        id && epoch_of(*id) == source.key.epoch) {
      return found->second = *id;
    }
    const bool is_of_now = source.key.epoch == epoch_of(PackId{tables.counters.next_pack});
    found->second = is_of_now ? tables.packs.new_id() : tables.packs.unused_id_of(source.key.epoch);
    tables.counters.next_pack = std::max(tables.counters.next_pack, number(found->second) + 1);
    tables.packs.insert({found->second, source.key.name, source.size_bytes, source.record_bytes});
    return found->second;
  }

  void commit() {
    catalog_.write_batch(Catalog::Fold::kNow);
    catalog_.sync_batch();
  }

  Catalog catalog_;
  PackNames known_;
  std::map<PackKey, PackId> added_;
};

}  // namespace

void apply_stand_ins(Disk& disk, const Path& catalog, const std::vector<StandIn>& stand_ins,
                     const ReadMoves& read_moves, Progress& progress) {
  // A failure leaves no WAL behind to be taken for that of another catalog.
  try {
    Relocation relocation(disk, catalog, progress);
    for (const StandIn& stand_in : stand_ins) {
      relocation.apply(stand_in, read_moves(stand_in));
      progress.advance(0);
    }
    relocation.finish();
  } catch (...) {
    remove_file(disk, catalog.native() + "-wal");
    throw;
  }
}

uint64_t count_missing_packs(Disk& disk, const Path& catalog, Vault& vault, Progress& progress) {
  Catalog restored(disk, catalog, Access::kReadOnly, kStandInCacheBytes, Catalog::Caching::kOff,
                   [](std::string_view) {});
  PackNames known(restored, progress);
  vault.bucket().list(kPacksPrefix, "", [&](const Listed& object) {
    if (const std::optional<PackKey> key = parse_pack_object(object.name)) {
      known.note_listed(key->name, vault.plain_size(object.size_bytes));
    }
    progress.advance(0);
  });
  uint64_t missing = has_lost_chunk_rows(restored, progress) ? 1 : 0;
  restored.read()->packs.for_each([&](const Pack& pack) {
    missing += pack.live_bytes > 0 && !known.was_listed_whole(pack) ? 1 : 0;
  });
  return missing;
}

}  // namespace dedupfs::store
