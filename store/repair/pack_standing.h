#pragma once

#include <set>

#include "store/catalog/catalog.h"
#include "store/repair/sealing.h"

namespace dedupfs::store {

// Judges whether the chunk ids in a pack's records are those that the catalog has given out. They
// need not be, if a lost commit has left the pack and the volume has gone on without it.
//
// `records` is a RecordSurvey's table.
class PackStanding {
 public:
  // Call it before any pack is given a row.
  PackStanding(Catalog& catalog, const Database& records, Epoch epoch);

  bool has_all_pack_rows() const { return has_all_pack_rows_; }
  bool is_new(PackId pack) const { return new_packs_.contains(pack); }
  bool has_unused() const { return !unused_.empty(); }

  void note_new(PackId pack) { new_packs_.insert(pack); }
  void note_whole(PackId pack) { whole_.insert(pack); }

  // Once all packs have been read. The rest is for afterwards.
  void judge(const SealedPacks& sealed);

  // For a pack that the catalog knows as open: the same file, under the row that it has now.
  std::optional<PackId> successor_of(PackId open) const;

  bool is_in_use(PackId pack) const;
  bool has_trusted_ids(PackId pack) const;

  // An earlier owner's packs have ids of their own.
  bool is_of_lost_commit(PackId pack) const {
    return unused_.contains(pack) && epoch_of(pack) == epoch_;
  }

 private:
  void find_successors(const SealedPacks& sealed);
  std::optional<PackId> find_sealed_by_lost_commit(const Pack& open) const;
  bool was_open(PackId pack) const;
  bool may_have_lost_records() const;
  void vouch_by_lengths();
  bool has_contested_id(PackId pack) const;

  Catalog& catalog_;
  const Database& records_;
  const Epoch epoch_;
  ChunkId first_newer_{};
  bool has_all_pack_rows_ = false;
  std::set<PackId> new_packs_;  // which had no row
  std::set<PackId> whole_;
  std::map<PackId, PackId> successors_;
  std::set<PackId> unused_;       // the other new ones, if no pack has lost its row
  std::set<PackId> vouched_for_;  // of those
};

}  // namespace dedupfs::store
