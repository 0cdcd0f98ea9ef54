#include "store/repair/reindex.h"

#include <fmt/core.h>

#include <set>

#include "store/check/catalog_check.h"

namespace dedupfs::store {
namespace {

class Reindexer {
 public:
  Reindexer(Volume& volume, RecordSurvey& survey)
      : volume_(volume), catalog_(volume.catalog()), survey_(survey) {}

  uint64_t placed() const { return placed_; }
  bool has_lost_some() const { return has_lost_some_; }

  // Bases are older than their deltas, but for the few that reclaiming promoted.
  void mend_rows() {
    for (const bool full_only : {true, false}) {
      for (ChunkId after{};;) {
        const std::vector<Chunk> chunks = catalog_.read()->chunks.list(after, 256);
        if (chunks.empty()) {
          break;
        }
        for (const Chunk& chunk : chunks) {
          if (!is_intact(chunk.id) && !place(chunk.id, chunk.address, full_only) && !full_only) {
            has_lost_some_ = true;
            keep_record_of(chunk);
          }
        }
        after = chunks.back().id;
      }
    }
  }

  void add_missing_rows() {
    catalog_.write(room_)->database().run_script(R"(
        CREATE TEMP TABLE missing (id INTEGER PRIMARY KEY);
        INSERT OR IGNORE INTO temp.missing
        SELECT chunk FROM extents WHERE NOT EXISTS (SELECT * FROM chunks WHERE id = chunk))");
    const auto next_after = [this](ChunkId id) {
      return catalog_.read()->database().value<ChunkId>(
          "SELECT id FROM temp.missing WHERE id > ? ORDER BY id", id);
    };
    for (auto id = next_after({}); id; id = next_after(*id)) {
      if (const std::optional<Digest> address = survey_.address_of(*id);
          address && !is_intact(*id)) {
        place(*id, *address, false);
      }
    }
  }

  std::vector<ChunkId> add_newer_than_catalog() {
    const ChunkId first = survey_.first_newer();
    std::vector<ChunkId> newer;
    for (ChunkId next = first;
         const std::optional<FoundRecord> record = survey_.first_from(next);) {
      const Chunk& chunk = record->chunk;
      const std::optional<Chunk> known = catalog_.read()->chunks.find(chunk.address);
      if (known ? known->id == chunk.id : place(chunk.id, chunk.address, false)) {
        newer.push_back(chunk.id);
      }
      next = ChunkId{number(chunk.id) + 1};
    }
    // These may be newer too. One has a row already if it is the base of another.
    std::set<ChunkId> listed(newer.begin(), newer.end());
    survey_.for_each_stray([&](const Digest& address) {
      const std::optional<Chunk> known = catalog_.read()->chunks.find(address);
      const ChunkId id = known ? known->id : catalog_.write(room_)->chunks.new_id();
      if ((known ? id >= first : place(id, address, false)) && listed.insert(id).second) {
        newer.push_back(id);
      }
    });
    return newer;
  }

  void move_out_of(PackId pack) {
    const std::vector<Chunk> chunks = catalog_.read()->chunks.in_pack(pack);
    for (const Chunk& chunk : chunks) {
      if (survey_.has(chunk)) {
        store_under_own_id(chunk);
      }
    }
  }

  // A pack that was sealed short is whole to look at.
  void note_short_packs() {
    catalog_.write(room_)->database().run(R"(
        INSERT OR IGNORE INTO damaged_packs
        SELECT DISTINCT pack FROM chunks c JOIN packs p ON p.id = c.pack
        WHERE c.record_offset + c.record_length > p.record_bytes)");
  }

  // They would otherwise be reclaimed as garbage. A chunk with no row may be a delta, whose base
  // could be in any pack. Returns how many there are.
  size_t keep_packs_for_lost_chunks() {
    std::set<PackId> packs = has_lost_some_ ? survey_.unreadable_packs() : std::set<PackId>();
    const std::vector<PackId> away_with_no_row =
        read_all(catalog_.read()->database().query(
                     "SELECT DISTINCT pack FROM chunks WHERE pack NOT IN (SELECT id FROM packs)"),
                 [](Rows& row) { return row.take<PackId>(); });
    packs.insert(away_with_no_row.begin(), away_with_no_row.end());
    if (Progress unwatched; lacks_chunk_rows(catalog_, unwatched)) {
      // It may have been open, and be away with no row.
      packs.insert(PackId{std::max<int64_t>(1, catalog_.read()->counters.next_pack - 1)});
      catalog_.read()->packs.for_each([&](const Pack& pack) {
        if (!survey_.standing().successor_of(pack.id)) {
          packs.insert(pack.id);
        }
      });
    }
    catalog_.write(room_)->packs.keep_for_repair(packs);
    return packs.size();
  }

 private:
  bool is_intact(ChunkId id) {
    const std::optional<Chunk> chunk = catalog_.read()->chunks.find(id);
    if (!chunk || !survey_.has(*chunk)) {
      return false;
    }
    const std::optional<Chunk> base = catalog_.read()->chunks.find(chunk->base);
    return !chunk->is_delta() || (base && !base->is_delta() && survey_.has(*base));
  }

  bool place(ChunkId id, const Digest& address, bool full_only) {
    for (FoundRecord record : survey_.with_address(address)) {
      const ChunkId id_in_record = std::exchange(record.chunk.id, id);
      record.chunk.base = record.base && !full_only ? full_chunk_for(*record.base) : kNoChunk;
      if (record.base && !record.chunk.is_delta()) {
        continue;
      }
      point_to(record.chunk);
      if (record.base && has_deltas(id)) {
        store_in_full(record.chunk);
      } else if (id_in_record != id && store_under_own_id(record.chunk)) {
        record.chunk.place = catalog_.read()->chunks.get(id).place;
        survey_.add(record);
      }
      return true;
    }
    return false;
  }

  // The chunk may be readable again, once its base is healed or the disk recovers. Until then,
  // its record must not pass for garbage.
  void keep_record_of(Chunk chunk) {
    if (survey_.has(chunk)) {
      return;
    }
    for (const auto& [found, base_address] : survey_.with_address(chunk.address)) {
      const std::optional<Chunk> base =
          base_address ? catalog_.read()->chunks.find(*base_address) : std::nullopt;
      if (base && !base->is_delta() && !has_deltas(chunk.id)) {
        catalog_.write(room_)->chunks.relocate(chunk.id, found.place, base->id);
        return;
      }
    }
    if (const std::optional<PackId> pack = survey_.standing().successor_of(chunk.place.pack)) {
      chunk.place.pack = *pack;
      catalog_.write(room_)->chunks.relocate(chunk.id, chunk.place, chunk.base);
    }
  }

  ChunkId full_chunk_for(const Digest& address) {
    const std::optional<Chunk> known = catalog_.read()->chunks.find(address);
    if (known && !known->is_delta() && is_intact(known->id)) {
      return known->id;
    }
    const std::vector<FoundRecord> records = survey_.with_address(address);
    if (records.empty() || records.front().base) {
      return kNoChunk;
    }
    Chunk chunk = records.front().chunk;
    if (known) {
      chunk.id = known->id;
    } else if (chunk.id == kNoChunk || catalog_.read()->chunks.find(chunk.id) ||
               (chunk.id < survey_.first_newer() && survey_.address_of(chunk.id) != address)) {
      chunk.id = catalog_.write(room_)->chunks.new_id();
    }
    point_to(chunk);
    return chunk.id;
  }

  void point_to(const Chunk& chunk) {
    const Transaction transaction = catalog_.write(room_);
    if (transaction->chunks.find(chunk.id)) {
      transaction->chunks.relocate(chunk.id, chunk.place, chunk.base);
    } else {
      transaction->chunks.insert(chunk);
    }
    ++placed_;
  }

  bool has_deltas(ChunkId id) {
    return catalog_.read()
        ->database()
        .value<int>("SELECT 1 FROM chunks WHERE base <> 0 AND base = ?", id)
        .has_value();
  }

  // A base must not be a delta.
  void store_in_full(Chunk chunk) {
    const Bytes bytes = volume_.chunk_reader().read(chunk.id);
    const Encoding encoding = volume_.chunk_writer().encoder().full(bytes);
    volume_.chunk_writer().replace(room_, chunk, encoding.record(chunk, bytes), kNoChunk);
    chunk = catalog_.read()->chunks.get(chunk.id);
    survey_.add({chunk});
  }

  // Should its row be lost later, the chunk can be found only by the id in its record.
  // Returns whether there was room.
  bool store_under_own_id(const Chunk& chunk) {
    std::optional<Room> room = volume_.try_room({.data_bytes = chunk.place.length});
    if (room) {
      const Pack pack = catalog_.read()->packs.get(chunk.place.pack);
      const auto stored = volume_.chunk_reader().read_record(chunk, pack, Reach::kAnywhere);
      volume_.chunk_writer().replace(*room, chunk, stored.value().record, chunk.base);
    }
    return room.has_value();
  }

  Volume& volume_;
  Catalog& catalog_;
  RecordSurvey& survey_;
  Room room_ = catalog_.owe();  // A repair is never refused.
  uint64_t placed_ = 0;
  bool has_lost_some_ = false;
};

}  // namespace

Reindexed reindex(Volume& volume, const SealedPacks& sealed, Findings& findings) {
  RecordSurvey survey(volume, sealed, findings);
  {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    int64_t& next_chunk = transaction->counters.next_chunk;
    next_chunk = std::max(next_chunk, number(survey.highest_id()) + 1);
  }
  Reindexer reindexer(volume, survey);
  reindexer.mend_rows();
  reindexer.add_missing_rows();
  if (reindexer.placed() > 0) {
    findings.repaired(fmt::format("chunks found again in the packs: {}", reindexer.placed()));
  }
  Reindexed reindexed{reindexer.add_newer_than_catalog(), reindexer.has_lost_some(),
                      survey.packs_with_stale_ids()};
  for (const PackId pack : reindexed.with_stale_ids) {
    reindexer.move_out_of(pack);
  }
  reindexer.note_short_packs();
  if (const size_t kept = reindexer.keep_packs_for_lost_chunks(); kept > 0) {
    findings.repaired(
        fmt::format("packs that may have lost chunks, kept until the next repair: {}; run it when "
                    "the disk works again, or the damaged files are deleted",
                    kept));
  }
  return reindexed;
}

}  // namespace dedupfs::store
