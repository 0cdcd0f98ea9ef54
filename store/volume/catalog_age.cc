#include "store/volume/catalog_age.h"

#include <fmt/core.h>

#include "store/catalog/counters.h"

namespace dedupfs::store {

// Each copy follows a fold. The WAL is left out, since SQLite would lay it over any file.
void require_latest_catalog(Disk& disk, const Layout& layout, int64_t copied_commit) {
  int64_t folded_commit = copied_commit;
  try {
    if (copied_commit > 0) {
      Database file(disk, layout.catalog(), Access::kReadOnly, kMiB, Wal::kIgnored);
      folded_commit = Counters::load(file).commits;
    }
  } catch (const Error&) {
    // A crash may have torn pages that the WAL mends. Anything else shows when it is opened.
  }
  if (folded_commit < copied_commit) {
    throw Damage(fmt::format("{} is older than its copy in the bucket", layout.catalog().native()));
  }
}

}  // namespace dedupfs::store
