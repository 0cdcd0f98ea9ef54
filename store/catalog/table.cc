#include "store/catalog/table.h"

#include "store/base/error.h"

namespace dedupfs::store {

void Table::require_view(Generation as_of) const {
  if (as_of == kLive || as_of == counters_.known_view) {
    return;
  }
  if (!database_.value<int>("SELECT 1 FROM snapshots WHERE generation = ? AND NOT is_deleted",
                            as_of)) {
    throw Error(ESTALE, "the snapshot has been deleted");
  }
  counters_.known_view = as_of;
}

}  // namespace dedupfs::store
