#include "store/volume.h"

#include <fmt/core.h>

#include "store/creation.h"

namespace dedupfs::store {
namespace {

constexpr size_t kUrgentPacks = 16;
constexpr size_t kUrgentPacksToUpload = 2;  // None can start before a commit names it.
constexpr uint64_t kSmallWalBytes = 256 * kKiB;

Layout layout_of_volume(const Path& store) {
  require_volume(store);
  return {std::filesystem::canonical(store)};
}

std::shared_ptr<StoreLock> lock_sound_store(const Layout& layout, const VolumeOptions& options) {
  auto lock = options.lock ? options.lock : std::make_shared<StoreLock>(layout, options.log);
  lock->require_in_place();
  if (exists(layout.repair_marker())) {
    throw Damage(fmt::format("a repair of {} was interrupted", layout.root.native()));
  }
  return lock;
}

Path existing_catalog(const Layout& layout) {
  std::error_code missing;
  if (std::filesystem::file_size(layout.catalog(), missing) == 0 || missing) {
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

Volume::Volume(const Path& store, VolumeOptions options)
    : layout_(layout_of_volume(store)),
      options_(std::move(options)),
      lock_(options_.is_for_repair ? nullptr : lock_sound_store(layout_, options_)),
      format_(read_format(*options_.disk, layout_)),
      reserve_(options_.access == Access::kReadWrite
                   ? std::make_unique<Reserve>(anchored_, layout_.reserve())
                   : nullptr),
      remote_(open_remote()),
      catalog_(disk(), existing_catalog(layout_), options_.access, options_.cache_bytes / 8 * 5,
               options_.log) {
  if (!options_.is_for_repair) {
    catalog_.read()->enable_caches();
  }
  if (reserve_ && remote_) {
    const Transaction transaction = catalog_.write();
    for (int64_t* next : {&transaction->counters.next_chunk, &transaction->counters.next_pack}) {
      *next = std::max(*next, first_id_of(remote_->epoch()));
    }
  }
  if (!reserve_ || options_.is_for_repair) {
    return;
  }
  // Sealing what a crash left may need this room.
  catalog_.empty_wal();
  pack_writer_.recover();
  drop_nameless_snapshots(*catalog_.write());
  settle();
}

// A wrong passphrase is refused before anything has been written.
std::unique_ptr<Remote> Volume::open_remote() {
  if (!format_.is_remote) {
    return nullptr;
  }
  auto remote = std::make_unique<Remote>(
      Remote::Local{disk(), anchored_, layout_, options_.access, options_.log}, format_,
      options_.remote);
  if (options_.access == Access::kReadWrite && !options_.is_for_repair) {
    remote->vault().unlock();
  }
  return remote;
}

bool Volume::secure_with(bool (Reserve::*secure)(uint64_t), const Debt& debt) {
  while (!(*reserve_.*secure)(owed_bytes(debt))) {
    if (!remote_ || !remote_->cache().evict_one()) {
      return false;
    }
  }
  return true;
}

uint64_t Volume::owed_bytes(const Debt& debt) const {
  const Debt backlog = backlog_ ? backlog_() : Debt();
  return debt.data_bytes + backlog.data_bytes + pack_writer_.owed_bytes() +
         catalog_.owed_bytes(debt.rows + backlog.rows);
}

bool Volume::secure_room(const Debt& debt) {
  catalog_.require_writable();
  return secure_with(&Reserve::secure, debt);
}

void Volume::secure_room_to_free(const Debt& debt) { secure_step_to_free(1, 0, debt); }

size_t Volume::secure_step_to_free(size_t most, uint64_t rows_each, const Debt& besides) {
  catalog_.require_writable();
  if (urgency() == Urgency::kBeforeMoreChanges) {
    commit();
  }
  const auto secure = [&] {
    size_t items = most;
    while (items > 0 && !secure_with(&Reserve::secure_from_floor,
                                     {besides.data_bytes, besides.rows + items * rows_each})) {
      items /= 2;
    }
    return items;
  };
  size_t items = secure();
  if (items == 0) {
    checkpoint();
    items = secure();
  }
  if (items == 0) {
    settle();
    items = secure();
  }
  if (items == 0) {
    throw Error(ENOSPC, fmt::format("the disk that holds {} is full", layout_.root.native()));
  }
  return items;
}

Volume::Urgency Volume::urgency() {
  const size_t packs = pack_writer_.packs_waiting();
  const double fullness = catalog_.batch_fullness();
  const size_t urgent_packs = remote_ ? kUrgentPacksToUpload : kUrgentPacks;
  if (packs >= 4 * urgent_packs || fullness >= 2) {
    return Urgency::kBeforeMoreChanges;
  }
  return packs >= urgent_packs || fullness >= 1 ? Urgency::kNow : Urgency::kOnTimer;
}

void Volume::commit() { commit(Checkpoint::kWhenDue); }

void Volume::settle() {
  commit();
  if (!reserve_) {
    return;
  }
  if (allocated_bytes(layout_.wal()) > kSmallWalBytes && !catalog_.is_still()) {
    commit(Checkpoint::kNow);
    catalog_.empty_wal();
  }
  reserve_->settle(owed_bytes({}));
}

void Volume::close() {
  if (reserve_) {
    pack_writer_.finish_pack();
    checkpoint();
    catalog_.close();
    reserve_->settle(0);
  }
}

int64_t Volume::checkpoint_sealed() {
  const std::lock_guard lock(commit_mutex_);
  commit_locked(Checkpoint::kSealed);
  // It has something left to do only if it has just failed, and now the caller must hear of that.
  pack_writer_.store_sealed_packs();
  return catalog_.read()->counters.commits;
}

void Volume::commit(Checkpoint checkpoint) {
  const std::lock_guard lock(commit_mutex_);
  commit_locked(checkpoint);
}

void Volume::commit_locked(Checkpoint checkpoint) {
  catalog_.throw_if_failed();
  if (!reserve_) {
    return;
  }
  try {
    commit_in_order(checkpoint);
  } catch (const std::exception& error) {
    catalog_.fail(error.what());
    throw;
  }
}

void Volume::commit_in_order(Checkpoint checkpoint) {
  pack_writer_.seal_full_packs();
  if (catalog_.has_changes() || checkpoint != Checkpoint::kWhenDue) {
    std::unique_lock paused = pack_writer_.pause_and_sync();
    if (checkpoint == Checkpoint::kSealed) {
      pack_writer_.seal_all(paused);
    }
    catalog_.write_batch(checkpoint != Checkpoint::kWhenDue);
    paused.unlock();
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
