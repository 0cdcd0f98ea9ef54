#pragma once

#include "store/volume.h"

namespace dedupfs::store {

struct Statistics {
  Totals totals;
  uint64_t catalog_bytes = 0;  // with its WAL
  uint64_t backup_bytes = 0;
  uint64_t disk_bytes = 0;  // all of STORE, as du counts it
};

// Takes the same short time whatever the volume's size.
Statistics gather_statistics(Volume& volume);

}  // namespace dedupfs::store
