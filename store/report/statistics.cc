#include "store/report/statistics.h"

#include "store/publish/publish.h"
#include "store/volume/parity_of.h"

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

uint64_t deep_bytes(const Path& directory) {
  uint64_t bytes = 0;
  for (const Path& entry : list_if_readable(directory)) {
    bytes += allocated_bytes(entry) + deep_bytes(entry);
  }
  return bytes;
}

// In a large volume this goes by a sample of the packs.
uint64_t parity_bytes_of(Volume& volume) {
  constexpr int64_t kMostPacksLookedAt = 1024;
  const ParityDirectory* directory = parity_of(volume);
  const Counters counters = volume.catalog().read()->counters;
  const auto next_after = [&](int64_t id) {
    return volume.catalog().read()->packs.next(PackId{id});
  };
  const int64_t skipped =
      counters.totals.packs <= kMostPacksLookedAt ? 0 : counters.next_pack / kMostPacksLookedAt;
  Totals seen;
  uint64_t bytes = 0;
  for (auto pack = next_after(0); pack && directory != nullptr;
       pack = next_after(number(pack->id) + skipped)) {
    tally(*pack, +1, seen);
    bytes += directory->parity_disk_bytes(*pack);
  }
  return skipped == 0 || seen.pack_disk_bytes == 0
             ? bytes
             : static_cast<uint64_t>(static_cast<double>(bytes) /
                                     static_cast<double>(seen.pack_disk_bytes) *
                                     static_cast<double>(counters.totals.pack_disk_bytes));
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
  const uint64_t parity_bytes = parity_bytes_of(volume);
  return {.totals = totals,
          .catalog_bytes = allocated_bytes(layout.catalog()) + allocated_bytes(layout.wal()),
          .backup_bytes = backup_bytes,
          .parity_bytes = parity_bytes,
          .healed = healed_so_far(volume),
          .disk_bytes = allocated_bytes(layout.root) + shallow_bytes(layout.root) +
                        shallow_bytes(layout.chunks()) + backup_bytes + pack_bytes + parity_bytes +
                        deep_bytes(layout.mirrors()),
          .bucket = bucket,
          .mirrors = ages_of_mirrors(volume.disk(), layout)};
}

}  // namespace dedupfs::store
