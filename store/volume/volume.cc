#include "store/volume/volume.h"

#include <fmt/core.h>

#include <thread>

#include "store/volume/catalog_age.h"
#include "store/volume/creation.h"
#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kSmallWalBytes = 256 * kKiB;
constexpr int kTriesAlone = 3;
constexpr int kTriesBesideAnotherStep = 100;
constexpr std::chrono::milliseconds kPauseForAnotherStep(10);

Layout layout_of_volume(const Path& store) {
  require_volume(store);
  return {std::filesystem::canonical(store)};
}

std::shared_ptr<StoreLock> lock_sound_store(const Layout& layout, const VolumeOptions& options) {
  auto lock = options.lock ? options.lock : lock_store(layout.root, options.log);
  lock->require_in_place();
  if (exists(layout.repair_marker())) {
    throw Damage(fmt::format("a repair of {} is not finished", layout.root.native()));
  }
  return lock;
}

Format usable_format(const Layout& layout, const VolumeOptions& options) {
  Format format = read_format(*options.disk, layout);
  if (options.access == Access::kReadWrite) {
    require_writable(format, layout);
  }
  return format;
}

Path existing_catalog(const Layout& layout) {
  if (!is_regular_file(layout.catalog()) || file_size(layout.catalog()) == 0) {
    throw Damage(fmt::format("{} is missing or empty", layout.catalog().native()));
  }
  return layout.catalog();
}

// They served operations that a crash cut short.
void drop_nameless_snapshots(Tables& tables) {
  for (const Snapshot& snapshot : tables.snapshots.all()) {
    if (snapshot.name.empty()) {
      tables.snapshots.mark_deleted(snapshot);
    }
  }
}

}  // namespace

std::shared_ptr<StoreLock> lock_store(const Path& store, const Log& log) {
  return std::make_shared<StoreLock>(layout_of_volume(store), log);
}

Volume::Volume(const Path& store, VolumeOptions options)
    : layout_(layout_of_volume(store)),
      options_(std::move(options)),
      lock_(options_.is_for_repair ? nullptr : lock_sound_store(layout_, options_)),
      opened_format_(usable_format(layout_, options_)),
      reserve_(options_.access == Access::kReadWrite
                   ? std::make_unique<Reserve>(anchored_, layout_.reserve())
                   : nullptr),
      storage_(open_storage()),
      catalog_(disk(), existing_catalog(layout_), options_.access,
               options_.cache_bytes - options_.chunk_cache_bytes(),
               options_.is_for_repair ? Catalog::Caching::kOff : Catalog::Caching::kOn,
               options_.log, &spare_pages_) {
  if (reserve_ && storage_->epoch() != Epoch{}) {
    const Transaction transaction = catalog_.write(catalog_.owe());
    for (int64_t* next : {&transaction->counters.next_chunk, &transaction->counters.next_pack}) {
      *next = std::max(*next, first_id_of(storage_->epoch()));
    }
  }
  if (!reserve_ || options_.is_for_repair) {
    return;
  }
  if (catalog_.pass_over_ids_of_lost_commits()) {
    commit_and_fold();
  }
  // Sealing what a crash left may need this room.
  catalog_.empty_wal();
  pack_writer_.recover();
  drop_nameless_snapshots(*catalog_.write(catalog_.owe()));
  trim();
}

// A wrong passphrase, or an old catalog, is refused before anything has been written.
std::unique_ptr<PackStorage> Volume::open_storage() {
  auto storage = store::open_storage({disk(), anchored_, layout_, options_.access, options_.log},
                                     opened_format_, options_.remote);
  if (reserve_ && !options_.is_for_repair) {
    storage->unlock();
    require_latest_catalog(anchored_, layout_, storage->copied_commit());
  }
  return storage;
}

// A debt is entered only once it fits, or one that is refused could have others refused with it.
std::optional<Room> Volume::secure(bool (Reserve::*hold)(uint64_t), const Debt& debt,
                                   const Debt& leaving) {
  catalog_.require_writable();
  while (!catalog_.create_wal()) {
    if (!storage_->evict()) {
      return std::nullopt;
    }
  }
  const Lock lock(room_mutex_);
  while (!(*reserve_.*hold)(catalog_.owed_bytes(debt + leaving))) {
    if (!storage_->evict()) {
      return std::nullopt;
    }
  }
  return catalog_.owe(debt);
}

std::optional<Room> Volume::try_room(const Debt& debt) { return secure(&Reserve::secure, debt); }

std::optional<Room> Volume::try_room_for_copy(uint64_t bytes) {
  return secure(&Reserve::secure_for_copy, {bytes});
}

// A pack that has left can be evicted, and the one being filled can be sealed for that.
std::optional<Room> Volume::wait_for_room(const Debt& debt) {
  using enum PackStorage::Departure;
  for (bool has_sealed = false;;) {
    if (std::optional<Room> room = try_room(debt)) {
      return room;
    }
    const PackStorage::Departure departure = storage_->wait_for_departure();
    if (departure == kNoneWaits && !std::exchange(has_sealed, true)) {
      seal_and_commit();
    } else if (departure != kOneLeft) {
      return std::nullopt;
    }
  }
}

Room Volume::room_to_free(const Debt& debt, const Debt& leaving) {
  return step_to_free(1, 0, debt, leaving).room;
}

std::optional<Step> Volume::try_step_to_free(size_t most, uint64_t rows_each, const Debt& besides,
                                             const Debt& leaving) {
  for (size_t items = most; items > 0; items /= 2) {
    if (std::optional<Room> room = secure(&Reserve::secure_from_floor,
                                          besides + Debt{.rows = items * rows_each}, leaving)) {
      room->count_as_step();
      return Step{*std::move(room), items};
    }
  }
  return std::nullopt;
}

Step Volume::step_to_free(size_t most, uint64_t rows_each, const Debt& besides,
                          const Debt& leaving) {
  if (urgency() == Urgency::kBeforeMoreChanges) {
    commit();
  }
  for (int tries = 1;; ++tries) {
    const uint64_t ended_before = catalog_.ledger().steps_ended;
    if (std::optional<Step> step = try_step_to_free(most, rows_each, besides, leaving)) {
      return *std::move(step);
    }
    const bool has_company = catalog_.ledger().steps_begun != ended_before;
    if (tries >= (has_company ? kTriesBesideAnotherStep : kTriesAlone)) {
      throw Error(ENOSPC, fmt::format("the disk that holds {} is full", layout_.root.native()));
    }
    if (has_company) {
      std::this_thread::sleep_for(kPauseForAnotherStep);
    }
    tries == 1 ? commit_and_fold() : trim();
  }
}

Volume::Urgency Volume::urgency() {
  const size_t packs = pack_writer_.packs_waiting();
  const double fullness = catalog_.batch_fullness();
  const size_t urgent_packs = storage_->traits().packs_per_commit;
  if (packs >= 4 * urgent_packs || fullness >= 2) {
    return Urgency::kBeforeMoreChanges;
  }
  return packs >= urgent_packs || fullness >= 1 ? Urgency::kNow : Urgency::kOnTimer;
}

void Volume::commit() { commit(Fold::kWhenDue); }

void Volume::seal_and_commit() {
  pack_writer_.finish_pack();
  commit();
}

void Volume::trim() {
  commit();
  if (!reserve_) {
    return;
  }
  if (allocated_bytes(layout_.wal()) > kSmallWalBytes && !catalog_.is_still()) {
    commit(Fold::kNow);
    catalog_.empty_wal();
  }
  const Lock lock(room_mutex_);
  reserve_->fit(catalog_.owed_bytes());
}

// Only a commit puts packs in them.
void Volume::remove_empty_folders() {
  if (ParityDirectory* directory = parity_of(*this)) {
    const Lock lock(commit_mutex_);
    directory->remove_empty_folders();
  }
}

Format Volume::format() const {
  Format format = opened_format_;
  format.zstd_level = chunk_writer_.encoder().zstd_level();
  if (const auto* directory = dynamic_cast<const ParityDirectory*>(storage_.get());
      directory != nullptr && directory->percent()) {
    format.set_parity(directory->percent().value_or(0));
  }
  return format;
}

void Volume::change_settings(const std::function<void(Format&)>& change) {
  const Lock lock(spare_copy_mutex_);
  Format changed = format();
  change(changed);
  const Room room = room_to_free({.data_bytes = 4 * kPageBytes});
  write_format(disk(), layout_, changed);
  chunk_writer_.set_zstd_level(changed.zstd_level);
  storage_->note_format(changed);
}

void Volume::close() {
  if (reserve_) {
    pack_writer_.finish_pack();
    commit_and_fold();
    catalog_.close();
    reserve_->fit(0);
  }
}

int64_t Volume::commit_sealed(const std::function<void()>& then) {
  const Lock lock(commit_mutex_);
  commit_locked(Fold::kSealed);
  // It has something left to do only if it has just failed, and now the caller must hear of that.
  pack_writer_.store_sealed_packs();
  then();
  return catalog_.read()->counters.commits;
}

void Volume::commit(Fold fold) {
  const Lock lock(commit_mutex_);
  commit_locked(fold);
}

void Volume::commit_locked(Fold fold) {
  catalog_.throw_if_failed();
  if (!reserve_) {
    return;
  }
  try {
    commit_in_order(fold);
  } catch (const std::exception& error) {
    catalog_.fail(error.what());
    throw;
  }
}

void Volume::commit_in_order(Fold fold) {
  pack_writer_.seal_full_packs();
  if (catalog_.has_changes() || fold != Fold::kWhenDue) {
    pack_writer_.sync_and_write_batch(fold == Fold::kSealed, fold != Fold::kWhenDue);
    catalog_.sync_batch();
  }
  // If it has been copied and deleted, this commit is in neither place.
  catalog_.require_in_place();
  // Having no changes can also mean that another thread has just lost the batch.
  catalog_.throw_if_failed();
  try {
    pack_writer_.store_sealed_packs();
  } catch (const FailedSync&) {
    throw;
  } catch (const Error& error) {
    // They are durable and readable where they are, and the next commit tries again.
    log()(error.what());
  }
}

}  // namespace dedupfs::store
