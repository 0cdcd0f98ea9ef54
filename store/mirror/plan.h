#pragma once

#include <set>

#include "store/mirror/holdings.h"
#include "store/mirror/local_packs.h"
#include "store/remote/inventory.h"

namespace dedupfs::store {

// Finds how a mirror can come to have these packs with the least sending. Repacking moves records
// without changing them, so the mirror's old packs can stand in for a new one. An old pack is used
// for as long as a quarter of it is needed. One thread at a time may call.
class Plan {
 public:
  Plan(const std::vector<Pack>& packs, const Inventory& last, Holdings& holdings, Vault& vault,
       LocalPacks& local, Progress& progress);

  // Of those that the mirror lacks: the ones to send as they are, and those that it has parts of.
  const std::vector<Pack>& whole() const { return whole_; }
  const std::vector<Pack>& split() const { return split_; }

  // The last state's that still serve.
  const std::vector<StandIn>& kept() const { return kept_; }

  // About what has to be sent, and what need not be.
  uint64_t bytes_to_send() const { return lacking_bytes_ - std::min(lacking_bytes_, found_bytes_); }
  uint64_t found_bytes() const { return found_bytes_; }

  bool is_source(const PackKey& key) const { return used_.contains(key); }

  struct Split {
    StandIn stand_in;
    Bytes moves;
    Bytes rest;  // a new pack of the records that the mirror lacks, if any; the last source
  };

  // For any pack that the mirror lacks. Records that are damaged here are left out.
  Split split(const Pack& pack);

 private:
  struct Found {
    size_t source = 0;
    uint32_t offset = 0;
  };

  bool is_sound(const StandIn& stand_in);
  void offer(const PackKey& key, uint64_t size_bytes);
  std::optional<Found> find(const ContentsEntry& entry) const;
  void drop_sparse_sources(std::vector<Pack>& lacking, const std::map<PackKey, Pack>& replaced);
  uint64_t visit_found(const Pack& pack, const std::function<void(const StandIn::Source&)>& visit);

  Holdings& holdings_;
  Vault& vault_;
  LocalPacks& local_;
  Progress& progress_;
  std::vector<Digest> names_;  // of the packs, sorted
  std::vector<Pack> whole_;
  std::vector<Pack> split_;
  std::vector<StandIn> kept_;
  uint64_t lacking_bytes_ = 0;
  uint64_t found_bytes_ = 0;

  std::vector<StandIn::Source> sources_;  // that are offered
  std::set<PackKey> offered_;
  std::set<PackKey> sparse_;
  std::set<PackKey> used_;
  Database records_;
};

}  // namespace dedupfs::store
