#include "store/report/statistics.h"

#include "store/publish/publish.h"

namespace dedupfs::store {
namespace {

// The things directly in a directory.
uint64_t shallow_bytes(const Path& directory) {
  uint64_t bytes = 0;
  for (const Path& entry : list_if_readable(directory)) {
    bytes += allocated_bytes(entry);
  }
  return bytes;
}

BucketStatistics gather_from_bucket(Volume& volume, Remote& remote) {
  const RemoteState state = remote.lease().state();
  const int64_t taken_s = state.copies.empty() ? 0 : state.copies.front().taken_s;
  const uint64_t damaged_packs = volume.catalog().read()->packs.count_damaged_in_use();
  return {.url = state.location.url(),
          .is_encrypted = state.key.has_value(),
          .is_complete = !bucket_is_behind(volume) && damaged_packs == 0 && !state.is_superseded &&
                         !state.is_ahead,
          .waiting_bytes =
              remote.uploads().waiting_bytes() + shallow_bytes(volume.layout().open_packs()),
          .cached_bytes = remote.cache().disk_bytes(),
          .damaged_packs = damaged_packs,
          .is_superseded = state.is_superseded,
          .is_read_only = volume.format().is_attached_read_only(),
          .upload_failure = state.is_ahead ? describe_lost_state(state.location) : remote.failure(),
          .copy_age_s = std::max<int64_t>(0, Timestamp::now().seconds - taken_s)};
}

}  // namespace

Statistics gather_statistics(Volume& volume) {
  const Layout& layout = volume.layout();
  const Totals totals = volume.catalog().read()->counters.totals;
  const uint64_t backup_bytes = shallow_bytes(layout.backups());
  std::optional<BucketStatistics> bucket;
  if (Remote* remote = remote_of(volume)) {
    bucket = gather_from_bucket(volume, *remote);
  }
  const uint64_t pack_bytes =
      bucket ? bucket->waiting_bytes + bucket->cached_bytes : totals.pack_disk_bytes;
  return {.totals = totals,
          .catalog_bytes = allocated_bytes(layout.catalog()) + allocated_bytes(layout.wal()),
          .backup_bytes = backup_bytes,
          .disk_bytes = allocated_bytes(layout.root) + shallow_bytes(layout.root) +
                        shallow_bytes(layout.chunks()) + backup_bytes + pack_bytes,
          .bucket = bucket};
}

}  // namespace dedupfs::store
