#include "store/repair/pack_standing.h"

#include <algorithm>

namespace dedupfs::store {

PackStanding::PackStanding(Catalog& catalog, const Database& records, Epoch epoch)
    : catalog_(catalog), records_(records), epoch_(epoch) {
  const Reading tables = catalog.read();
  const auto rows = tables->database().value<int64_t>("SELECT count(*) FROM packs");
  has_all_pack_rows_ = rows > 0 && rows == tables->counters.totals.packs;
  first_newer_ = ChunkId{tables->counters.next_chunk};
}

void PackStanding::judge(const SealedPacks& sealed) {
  find_successors(sealed);
  for (const PackId id : new_packs_) {
    if (has_all_pack_rows_ && !was_open(id)) {
      unused_.insert(id);
    }
  }
  if (!unused_.empty() && !may_have_lost_records()) {
    vouch_by_lengths();
  }
}

std::optional<PackId> PackStanding::successor_of(PackId open) const {
  const auto found = successors_.find(open);
  return found == successors_.end() ? std::nullopt : std::optional(found->second);
}

bool PackStanding::is_in_use(PackId pack) const {
  return was_open(pack) || catalog_.read()->packs.get(pack).live_bytes > 0;
}

bool PackStanding::has_trusted_ids(PackId pack) const {
  return !unused_.contains(pack) || vouched_for_.contains(pack);
}

void PackStanding::find_successors(const SealedPacks& sealed) {
  std::map<Digest, PackId> by_name;
  for (const PackId id : new_packs_) {
    by_name[catalog_.read()->packs.get(id).key().name] = id;
  }
  for (const auto& [id, name] : sealed) {
    if (by_name.contains(name) && !is_new(id) && catalog_.read()->packs.find(id)) {
      successors_[id] = by_name.at(name);
    }
  }
  const std::vector<Pack> unsealed = catalog_.read()->packs.unsealed();
  for (const Pack& open : unsealed) {
    if (const auto found =
            sealed.contains(open.id) ? std::nullopt : find_sealed_by_lost_commit(open)) {
      successors_[open.id] = *found;
    }
  }
}

// It is the only new pack in which the ids that the catalog has given out end where the row says.
std::optional<PackId> PackStanding::find_sealed_by_lost_commit(const Pack& open) const {
  std::vector<PackId> found = read_all(records_.query(R"(
      SELECT pack FROM records WHERE id <> 0 GROUP BY pack
      HAVING max(iif(id < ?1, record_offset + record_length, record_offset) = ?2)
         AND NOT max(id >= ?1 AND record_offset < ?2))",
                                                      first_newer_, open.record_bytes),
                                       [](Rows& row) { return row.take<PackId>(); });
  std::erase_if(found, [this](PackId id) { return !is_new(id) || was_open(id); });
  return open.record_bytes > 0 && found.size() == 1 ? std::optional(found.front()) : std::nullopt;
}

bool PackStanding::was_open(PackId pack) const {
  return std::ranges::any_of(successors_, [&](const auto& pair) { return pair.second == pack; });
}

// Whether a pack in use may have had the true record of an id that only an unused one has now.
bool PackStanding::may_have_lost_records() const {
  bool may_have = false;
  const Reading tables = catalog_.read();
  tables->packs.for_each([&](const Pack& pack) {
    const std::optional<PackId> successor = successor_of(pack.id);
    may_have =
        may_have || ((pack.live_bytes > 0 || tables->packs.is_kept_for_repair(pack.id)) &&
                     (pack.name || successor) && !whole_.contains(successor.value_or(pack.id)));
  });
  return may_have;
}

// A pack that was away, or open, has the chunks that extents lack. Those of a lost commit would
// have other lengths, and some of their ids would have been given to other chunks.
void PackStanding::vouch_by_lengths() {
  std::set<PackId> too_short;
  {
    const Reading tables = catalog_.read();
    for (Rows lacking = tables->database().query(R"(
             SELECT chunk, max(chunk_offset + length) FROM extents
             WHERE NOT EXISTS (SELECT * FROM chunks WHERE id = chunk) GROUP BY chunk)");
         lacking.next();) {
      const auto id = lacking.take<ChunkId>();
      const auto used_bytes = lacking.take<uint64_t>();
      for (Rows found = records_.query(
               "SELECT pack, length FROM records WHERE id = ? AND length <= ?", id, used_bytes);
           found.next();) {
        const auto pack = found.take<PackId>();
        (found.take<uint64_t>() == used_bytes ? vouched_for_ : too_short).insert(pack);
      }
    }
  }
  std::erase_if(vouched_for_, [&](PackId pack) {
    return !unused_.contains(pack) || too_short.contains(pack) || has_contested_id(pack);
  });
}

bool PackStanding::has_contested_id(PackId pack) const {
  return records_
      .value<int>(R"(
          SELECT 1 FROM records AS own JOIN records AS other USING (id)
          WHERE own.pack = ? AND id <> 0 AND other.address <> own.address)",
                  pack)
      .has_value();
}

}  // namespace dedupfs::store
