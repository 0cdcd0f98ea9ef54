#pragma once

#include <set>

#include "store/check/findings.h"
#include "store/repair/pack_standing.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

struct FoundRecord {
  Chunk chunk;                 // with no base, no counts, and no id if that is in doubt
  std::optional<Digest> base;  // of a delta
};

// Every intact record in the sealed packs, in a scratch database.
class RecordSurvey {
 public:
  // Reads all of them, and gives a row to each pack that has none. It passes over one that a bucket
  // withholds, unless rows are lost that only its records could bring back.
  RecordSurvey(Volume& volume, const SealedPacks& sealed, Findings& findings);

  void add(const FoundRecord& record);

  // Whether the chunk's record is where its row says.
  bool has(const Chunk& chunk);

  // Full ones first, then those with an id, then the newest.
  std::vector<FoundRecord> with_address(const Digest& address);

  // Of the chunk that the catalog knows by this id, if a record tells.
  std::optional<Digest> address_of(ChunkId id);

  const PackStanding& standing() const { return standing_; }

  // Those with a sector that could not be read.
  const std::set<PackId>& unreadable_packs() const { return unreadable_; }

  // Of the packs that lost commits have left, those with a record whose id is not its chunk's by
  // now. They would mislead a later repair.
  std::set<PackId> packs_with_stale_ids();

  // One with the lowest id that is not below `id`.
  std::optional<FoundRecord> first_from(ChunkId id);
  ChunkId first_newer() const { return first_newer_; }
  ChunkId highest_id() const { return highest_id_; }

  // The addresses in packs that had no row, of the records whose id does not show that they are
  // newer than the catalog. Earlier owners of a bucket leave such packs, which do not count.
  void for_each_stray(const std::function<void(const Digest&)>& visit);

 private:
  void read_pack(Volume& volume, const PackKey& key, uint64_t size_bytes, std::optional<PackId> id);
  void pass_over_withheld(const Withheld& cause);
  void list_strays_of_lost_commits();
  void doubt_reused_ids();

  Catalog& catalog_;
  Findings& findings_;
  Database scratch_;
  PackStanding standing_;
  const ChunkId first_newer_;
  bool has_passed_over_ = false;
  ChunkId highest_id_ = kNoChunk;
  std::set<PackId> unreadable_;
};

}  // namespace dedupfs::store
