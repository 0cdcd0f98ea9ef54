#include "store/catalog/table.h"

#include "store/base/error.h"

namespace dedupfs::store {

void Table::require_view(Generation as_of) const {
  if (as_of != kLive &&
      !database_.value<int>("SELECT 1 FROM snapshots WHERE generation = ? AND NOT is_deleted",
                            as_of)) {
    throw Error(ESTALE, "the snapshot has been deleted");
  }
}

}  // namespace dedupfs::store
