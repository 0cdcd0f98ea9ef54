#pragma once

#include "store/mirror/admission.h"
#include "store/mirror/plan.h"

namespace dedupfs::store {

// What all tries of one run share.
struct Run {
  const MirrorRules& rules;
  Vault& vault;
  Admission& admission;
  Holdings& holdings;
  LocalPacks& local;
  const Inventory& last;   // of the mirror's newest state
  bool has_read_last;      // or else that is made up
  uint64_t lowest_serial;  // in its log
  Mirrored& outcome;
  Progress& progress;
};

// Sends one moment to a mirror. If a step throws OverQuota, it can be run again.
class Shipment {
 public:
  Shipment(const Run& run, const Moment& moment);

  // For a dry run.
  void forecast();

  // Returns the packs of which some records could not be read.
  std::set<PackId> send_packs();

  // Sends the catalog and the inventory, sees that all is there, and makes it the newest state.
  // Throws Damage if STORE's copy of the catalog is not whole.
  void commit();

  // Whether an object is, or may yet be, a part of it.
  bool needs(const std::string& object) const;

  // Whether STORE cannot give all that is still to be sent. It reads those packs.
  bool has_loss();

  // Once it is committed.
  const Inventory& inventory() const { return next_; }

 private:
  BucketCopy stamped_copy();
  bool lacks(const CopyFile& file, uint64_t part);
  void send_whole_packs();
  void send_stand_in(const Pack& pack);
  void add(const StandIn& stand_in);
  void put(const std::string& name, Bytes content);
  void note_sent(const std::string& name, uint64_t size_bytes);
  int64_t time_after(int64_t last_s) const;
  bool repeats_last_inventory() const;
  void retire_the_rest();
  void require_all_there();

  const Run& run_;
  const Moment& moment_;
  const RemoteState before_ = run_.admission.state();
  Plan plan_;
  const BucketCopy copy_ = stamped_copy();
  Inventory next_;
  std::set<PackKey> stood_in_;
  std::vector<Pack> broken_;  // of the plan's whole ones
  std::set<PackId> partial_;
  std::optional<Holdings::Object> sent_inventory_;
};

}  // namespace dedupfs::store
