#include "store/statistics.h"

namespace dedupfs::store {
namespace {

// The things directly in a directory.
uint64_t shallow_bytes(const Path& directory) {
  uint64_t bytes = 0;
  std::error_code missing;
  for (const auto& entry : std::filesystem::directory_iterator(directory, missing)) {
    bytes += allocated_bytes(entry.path());
  }
  return bytes;
}

}  // namespace

Statistics gather_statistics(Volume& volume) {
  const Layout& layout = volume.layout();
  const Totals totals = volume.catalog().read()->counters.totals;
  const uint64_t backup_bytes = shallow_bytes(layout.backups());
  return {.totals = totals,
          .catalog_bytes = allocated_bytes(layout.catalog()) + allocated_bytes(layout.wal()),
          .backup_bytes = backup_bytes,
          .disk_bytes = allocated_bytes(layout.root) + shallow_bytes(layout.root) +
                        shallow_bytes(layout.chunks()) + backup_bytes + totals.pack_disk_bytes};
}

}  // namespace dedupfs::store
