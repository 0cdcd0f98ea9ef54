#include "fs/upkeep/reclaimer.h"

#include "fs/upkeep/forecast.h"
#include "fs/upkeep/recut.h"
#include "store/reclaim/healing.h"
#include "store/reclaim/rebase.h"
#include "store/reclaim/repack.h"
#include "store/reclaim/sweep.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::fs {
namespace {

// The share of garbage at which a pack on this disk is worth rewriting: unasked, and when asked.
constexpr int kTidyPercent = store::PackStorage::Traits().garbage_percent;
constexpr int kThoroughPercent = 4;

// Unasked, small packs are merged once there are that many among so many of the newest.
constexpr size_t kSmallPacksToMerge = 16;
constexpr size_t kNewestPacks = 256;

constexpr uint64_t kLeastGarbageToSeal = kMiB;
constexpr int64_t kQuietSeconds = 20;

// Rewriting the catalog keeps everyone waiting, which is only acceptable while it is quick.
constexpr uint64_t kLargestCatalogToRewrite = 16 * kMiB;

}  // namespace

// Has `tidy` give way. It gives up if it has not come within that time.
class Reclaimer::Turn : Immovable {
 public:
  explicit Turn(Reclaimer& reclaimer,
                std::optional<std::chrono::milliseconds> patience = {}) UNCHECKED
      : mutex_(reclaimer.turn_mutex_) {
    ++reclaimer.waiting_;
    if (patience) {
      has_come_ = mutex_.try_lock_for(*patience);
    } else {
      mutex_.lock();
    }
    --reclaimer.waiting_;
  }

  ~Turn() UNCHECKED {
    if (has_come_) {
      mutex_.unlock();
    }
  }

  bool has_come() const { return has_come_; }

 private:
  decltype(turn_mutex_)& mutex_;
  bool has_come_ = true;
};

// Here and below, a step that finds no room gives way to the next, which may make some.
bool Reclaimer::tidy(store::Progress& progress) {
  const Lock lock(turn_mutex_);
  store::Yielding yielding(progress, waiting_, "reclaiming gave way");
  heal_what_was_met(volume_, yielding);
  if (!has_healed_noted_) {
    has_healed_noted_ = heal_noted_packs(volume_, yielding);
  }
  bool left_some = false;
  runs_without(ENOSPC, [&] { left_some = recut_fragmented(core_, kQuietSeconds, yielding); });
  remove_rows(yielding);
  seal_if_sparse(volume_, kTidyPercent, kLeastGarbageToSeal);
  repack_sparse(volume_.storage().traits().garbage_percent, store::Reach::kAnywhere, yielding);
  merge_small(kNewestPacks, kSmallPacksToMerge, yielding);
  seal_what_has_moved();
  runs_without(ENOSPC, [&] { shrink_catalog(volume_, yielding); });
  core_.lifetimes().remove_orphans_soon();  // Some may have been waiting for this room.
  renew_parity_in_turn(volume_, yielding);
  return left_some;
}

void Reclaimer::reclaim_all(store::Progress& progress) {
  const Turn turn(*this);
  core_.files().store_all();
  remove_deleted(progress);
  runs_without(ENOSPC, [&] { recut_fragmented(core_, 0, progress); });
  remove_rows(progress);
  seal_if_sparse(volume_, kThoroughPercent, 1);
  repack_sparse(kThoroughPercent, store::Reach::kAnywhere, progress);
  merge_small(SIZE_MAX, 2, progress);
  seal_what_has_moved();
  heal_what_was_met(volume_, progress);
  runs_without(ENOSPC, [&] { shrink_catalog(volume_, progress); });

  volume_.commit_and_fold();
  const uint64_t catalog_bytes = core_.volume().catalog().size_bytes();
  if (catalog_bytes <= kLargestCatalogToRewrite &&
      volume_.try_room({.data_bytes = 2 * catalog_bytes})) {
    core_.volume().catalog().rewrite();
    // Its pages have moved, so it must not pass for the file of the commit before.
    core_.write(core_.owe()).touch();
    volume_.commit_and_fold();
  }
  copy_then_remove_packs(progress);
  remove_lone_parity(volume_);
  volume_.remove_empty_folders();
  heal_noted_packs(volume_, progress);
  renew_all_parity(volume_, progress);
  volume_.trim();
}

uint64_t Reclaimer::forecast(store::Progress& progress) {
  const Turn turn(*this);
  return forecast_reclaimed_bytes(core_, kThoroughPercent, progress);
}

void Reclaimer::make_room() {
  // Whoever has the turn may be downloading.
  const Turn turn =
      volume_.storage().traits().is_far ? Turn(*this, std::chrono::milliseconds(500)) : Turn(*this);
  if (!turn.has_come()) {
    return;
  }
  store::Progress unwatched;
  remove_dead_packs_now();
  runs_without(ENOSPC, [&] {
    remove_deleted(unwatched);
    sweep_chunks(volume_, unwatched);
    shrink_catalog(volume_, unwatched);
  });
  seal_if_sparse(volume_, kTidyPercent, 1);
  remove_dead_packs_now();
  repack_sparse(kTidyPercent, store::Reach::kLocal, unwatched);
  remove_dead_packs_now();
}

bool Reclaimer::copy_then_remove_packs(store::Progress& progress) {
  const std::vector<store::Pack> dead = core_.read()->packs.dead();
  runs_without(ENOSPC, [&] { refresh_spare_copy(volume_, progress); });
  const bool are_held = !dead.empty() && store::PackHold::is_taken(volume_.layout());
  if (!are_held) {
    remove_packs(volume_, dead);
  }
  return !are_held;
}

// Orphans may have to wait for the room that deleted snapshots give back.
void Reclaimer::remove_deleted(store::Progress& progress) {
  const bool had_room = core_.lifetimes().remove_orphans();
  purge_deleted_snapshots(volume_, progress);
  if (!had_room) {
    sweep_chunks(volume_, progress);
    shrink_catalog(volume_, progress);
    remove_dead_packs_now();
    core_.lifetimes().remove_orphans();
  }
}

void Reclaimer::remove_rows(store::Progress& progress) {
  purge_deleted_snapshots(volume_, progress);
  sweep_chunks(volume_, progress);
  runs_without(ENOSPC, [&] { rebase_deltas(volume_, progress); });
  sweep_chunks(volume_, progress);
  runs_without(ENOSPC, [&] { drop_stale_keys(volume_, progress); });
}

void Reclaimer::repack_sparse(int garbage_percent, store::Reach reach, store::Progress& progress) {
  const std::vector<store::Pack> packs = core_.read()->packs.sparse(garbage_percent);
  repack_all(packs, reach, progress);
}

// In a bucket that would cost a download for each, and there is no parity to save.
void Reclaimer::merge_small(size_t newest, size_t fewest, store::Progress& progress) {
  if (volume_.storage().traits().is_far) {
    return;
  }
  const std::vector<store::Pack> packs = small_packs(volume_, newest);
  const size_t open = core_.read()->packs.unsealed().size();
  if (packs.size() + open >= fewest) {
    repack_all(packs, store::Reach::kLocal, progress);
  }
}

// The packs that it came from had parity, and are about to go.
void Reclaimer::seal_what_has_moved() {
  if (has_moved_some_.exchange(false) && volume_.format().parity() > 0) {
    volume_.seal_and_commit();
  }
}

void Reclaimer::repack_all(const std::vector<store::Pack>& packs, store::Reach reach,
                           store::Progress& progress) {
  for (const store::Pack& pack : packs) {
    progress.expect(pack.live_bytes);
  }
  for (const store::Pack& pack : packs) {
    volume_.storage().wait_for_room();
    if (!volume_.try_room({.data_bytes = pack.live_bytes})) {
      remove_dead_packs_now();
    }
    if (!runs_without(ENOSPC, [&] { repack(volume_, pack, reach, progress); })) {
      return;
    }
    // One that stays damaged is tried again and again, and moves nothing.
    const std::optional<store::Pack> left = core_.read()->packs.find(pack.id);
    if (pack.live_bytes > (left ? left->live_bytes : 0)) {
      has_moved_some_ = true;
    }
  }
}

void Reclaimer::remove_dead_packs_now() {
  const std::vector<store::Pack> dead = core_.read()->packs.dead();
  remove_packs(volume_, dead);
  volume_.trim();
}

}  // namespace dedupfs::fs
