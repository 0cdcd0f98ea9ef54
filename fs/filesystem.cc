#include "fs/filesystem.h"

#include "store/spare_copies.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kLargestCatalogToCopyAtClose = 128 * kMiB;

}  // namespace

Filesystem::Filesystem(const store::Path& store, const Options& options)
    : volume_(store, options.volume), core_(volume_, options.atime_rule) {
  if (volume_.remote() != nullptr && core_.catalog.is_writable()) {
    try {
      publisher_.emplace(core_,
                         options.has_upkeep ? std::optional(options.copy_interval) : std::nullopt);
    } catch (const Error&) {
      close(LastCopy::kSkip);
      throw;
    }
  }
  if (options.has_upkeep) {
    upkeep_.emplace(core_, reclaimer_);
  }
}

struct statvfs Filesystem::space() {
  struct statvfs space {};
  if (volume_.disk().statvfs(volume_.layout().root.c_str(), space) != 0) {
    throw_errno("measure", volume_.layout().root.native());
  }
  // An inode takes only its catalog rows, so the free ones follow from the free blocks.
  constexpr uint64_t kBytesPerInode = 256;
  const store::Totals totals = core_.catalog.read()->counters.totals;
  space.f_ffree = space.f_favail = space.f_bavail * space.f_frsize / kBytesPerInode;
  space.f_files = space.f_ffree + totals.files + totals.directories;
  space.f_namemax = kMaxNameBytes;
  return space;
}

void Filesystem::checkpoint(store::Progress& progress) {
  if (publisher_) {
    publisher_->catch_up(progress);
  }
  refresh_spare_copy(volume_, progress);
  if (publisher_ && core_.catalog.read()->packs.count_damaged_in_use() > 0) {
    throw Damage(
        "all is uploaded, but the bucket has damaged packs: heal or delete the files that "
        "dedupfs-ctl scrub names, then run gc and scrub again");
  }
}

void Filesystem::collect_garbage(store::Progress& progress) {
  reclaimer_.reclaim_all(progress);
  if (publisher_) {
    publisher_->collect(progress);
  }
}

void Filesystem::close(LastCopy last_copy) {
  volume_.announce_finishing();
  if (publisher_) {
    publisher_->stop_timer();
  }
  upkeep_.reset();
  core_.lifetimes.stop();
  core_.committer.stop();
  core_.files.stop();
  core_.files.finish_all();
  core_.pipeline.pool.wait_until_idle();
  if (last_copy == LastCopy::kIfQuick && core_.catalog.is_writable()) {
    volume_.pack_writer().finish_pack();
    volume_.commit();
    take_last_copy();
  }
  if (publisher_ && core_.catalog.is_writable()) {
    publisher_->finish();
  }
  if (store::Remote* remote = volume_.remote()) {
    remote->hang_up();
    core_.pipeline.downloaders.reset();
  }
  publisher_.reset();
  volume_.close();
}

// All that was written is durable by now, so a failure here does not fail the unmount.
void Filesystem::take_last_copy() {
  try {
    if (store::Progress unwatched; core_.catalog.size_bytes() <= kLargestCatalogToCopyAtClose) {
      reclaimer_.copy_then_remove_packs(unwatched);
    }
  } catch (const std::exception& error) {
    volume_.log()(error.what());
  }
}

}  // namespace dedupfs::fs
