#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

namespace dedupfs::fs {

// Turns what has been deleted into free disk room, keeps packs whole and their parity as it is set,
// and takes the spare catalog copies that must come before a pack is removed. Any thread may call,
// holding no lock; calls take turns.
class Reclaimer {
 public:
  explicit Reclaimer(Core& core) : core_(core), volume_(core.volume()) {}

  // What is cheap and clearly pays. Dead packs are left for `copy_then_remove_packs`. Returns
  // whether it left work that will be ripe later. Gives way, with ECANCELED, to the other calls.
  bool tidy(store::Progress& progress);

  // All of it, now.
  void reclaim_all(store::Progress& progress);

  // The disk bytes that `reclaim_all` would free, leaving out fragmented files and the catalog.
  uint64_t forecast(store::Progress& progress);

  // What can be done on a full disk. It waits for no spare copy, and for no download.
  void make_room();

  // Takes a spare copy of the catalog first. The packs go even if there is no room for it. Returns
  // false if they stay because a mirror is being sent.
  bool copy_then_remove_packs(store::Progress& progress);

 private:
  class Turn;

  void remove_deleted(store::Progress& progress);
  void remove_rows(store::Progress& progress);
  void repack_sparse(int garbage_percent, store::Reach reach, store::Progress& progress);
  void merge_small(size_t newest, size_t fewest, store::Progress& progress);
  void repack_all(const std::vector<store::Pack>& packs, store::Reach reach,
                  store::Progress& progress);
  void seal_what_has_moved();
  void remove_dead_packs_now();

  Core& core_;
  store::Volume& volume_;
  std::atomic<bool> has_moved_some_ = false;  // into the open pack
  std::atomic<bool> has_healed_noted_ = false;
  std::atomic<int> waiting_ = 0;
  Ranked<std::timed_mutex> turn_mutex_{Rank::kReclaimer};
};

}  // namespace dedupfs::fs
