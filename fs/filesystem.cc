#include "fs/filesystem.h"

#include "store/reclaim/healing.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kLargestCatalogToCopyAtClose = 128 * kMiB;
constexpr std::chrono::seconds kTimeToHealAtClose(5);

Options with_lock(const store::Path& store, Options options) {
  options.volume.lock = store::lock_store(store, options.volume.log);
  return options;
}

}  // namespace

Filesystem::Filesystem(const store::Path& store, const Options& options)
    : options_(with_lock(store, options)),
      parts_(std::in_place, store, options_, Lifetimes::AllHolds()),
      store_(volume().layout().root) {}

struct statvfs Filesystem::space() {
  struct statvfs space {};
  throw_errno_if(volume().disk().statvfs(volume().layout().root.c_str(), space) != 0, "measure",
                 volume().layout().root.native());
  // An inode takes only its catalog rows, so the free ones follow from the free blocks.
  constexpr uint64_t kBytesPerInode = 256;
  const store::Totals totals = core().read()->counters.totals;
  space.f_ffree = space.f_favail = space.f_bavail * space.f_frsize / kBytesPerInode;
  space.f_files = space.f_ffree + totals.files + totals.directories;
  space.f_namemax = kMaxNameBytes;
  return space;
}

void Filesystem::checkpoint(store::Progress& progress) {
  if (parts_->publisher) {
    parts_->publisher->checkpoint(progress);
  }
  refresh_spare_copy(volume(), progress);
}

void Filesystem::collect_garbage(store::Progress& progress) {
  reclaimer().reclaim_all(progress);
  if (parts_->publisher) {
    parts_->publisher->collect(progress);
  }
}

void Filesystem::change_settings(const std::function<void(store::Format&)>& change) {
  volume().change_settings(change);
  if (parts_->upkeep) {
    parts_->upkeep->look_again();
  }
}

void Filesystem::reopen(store::Access access) {
  throw_if_failed();
  core().committer().sync_all();
  require_in_place();
  try {
    parts_->close(LastCopy::kIfQuick);
  } catch (const std::exception& error) {
    failure_ = error.what();
  }
  options_.atime_rule = core().atime_rule;
  const Lifetimes::AllHolds holds = core().lifetimes().take_holds();
  try {
    open_again(failure_.empty() ? access : store::Access::kReadOnly, holds);
  } catch (const std::exception&) {
    open_again(store::Access::kReadOnly, holds);
    throw;
  }
  throw_if_failed();
}

void Filesystem::open_again(store::Access access, const Lifetimes::AllHolds& holds) {
  options_.volume.access = access;
  parts_.emplace(store_, options_, holds);
}

void Filesystem::throw_if_failed() {
  if (!failure_.empty() || !is_open()) {
    throw Error(EIO, is_open() ? failure_ : "the volume could not be opened again");
  }
  core().volume().catalog().throw_if_failed();
}

void Filesystem::close(LastCopy last_copy) {
  announce_finishing();
  if (is_open()) {
    parts_->close(last_copy);
  }
  throw_if_failed();
}

Filesystem::Parts::Parts(const store::Path& store, const Options& options,
                         const Lifetimes::AllHolds& holds)
    : volume(store, options.volume),
      core(volume, options.volume.chunk_cache_bytes(), options.atime_rule, holds) {
  if (volume.format().is_remote && core.is_writable()) {
    try {
      publisher.emplace(volume,
                        options.has_upkeep ? std::optional(options.copy_interval) : std::nullopt,
                        [this] { core.committer().sync_all(); });
    } catch (const Error&) {
      close(LastCopy::kSkip);
      throw;
    }
  }
  if (options.has_upkeep) {
    upkeep.emplace(core, reclaimer, options.pack_idle_time);
  }
}

void Filesystem::Parts::close(LastCopy last_copy) {
  if (publisher) {
    publisher->stop_timer();
  }
  upkeep.reset();
  core.lifetimes().stop();
  core.committer().stop();
  core.files().stop();
  core.files().finish_all();
  core.pipeline().pool.wait_until_idle();
  if (last_copy == LastCopy::kIfQuick && core.is_writable()) {
    heal_last();
    volume.seal_and_commit();
    take_last_copy();
  }
  try {
    if (publisher && core.is_writable()) {
      publisher->finish();
    }
  } catch (const std::exception& error) {
    volume.log()(std::string("the bucket is left behind until the next mount: ") + error.what());
  }
  volume.storage().hang_up();
  core.pipeline().fetchers.wait_until_idle();
  publisher.reset();
  volume.close();
}

// What is left stays noted as damaged, for the next mount.
void Filesystem::Parts::heal_last() {
  try {
    store::Deadline deadline(kTimeToHealAtClose);
    runs_without(ECANCELED, [&] { heal_what_was_met(volume, deadline); });
  } catch (const std::exception& error) {
    volume.log()(error.what());
  }
}

// All that was written is durable by now, so a failure here does not fail the unmount.
void Filesystem::Parts::take_last_copy() {
  try {
    if (store::Progress unwatched;
        core.volume().catalog().size_bytes() <= kLargestCatalogToCopyAtClose) {
      reclaimer.copy_then_remove_packs(unwatched);
    }
  } catch (const std::exception& error) {
    volume.log()(error.what());
  }
}

}  // namespace dedupfs::fs
