#pragma once

#include "store/mirror/records.h"
#include "store/reclaim/healing.h"

namespace dedupfs::store {

struct BucketStatistics {
  std::string url;
  bool is_encrypted = false;
  bool is_complete = false;    // whether the bucket alone holds every change
  uint64_t waiting_bytes = 0;  // of packs that have yet to be uploaded
  uint64_t cached_bytes = 0;
  uint64_t damaged_packs = 0;  // that are known, and still in use
  bool is_superseded = false;
  bool is_read_only = false;  // attached so
  std::string upload_failure;
  int64_t copy_age_s = 0;  // of its newest complete copy of the catalog
};

struct Statistics {
  Totals totals;
  uint64_t catalog_bytes = 0;  // with its WAL
  uint64_t backup_bytes = 0;
  uint64_t parity_bytes = 0;
  Healed healed;
  uint64_t disk_bytes = 0;  // all of STORE, as du counts it
  std::optional<BucketStatistics> bucket;
  std::vector<MirrorAge> mirrors;
};

// Takes the same short time whatever the volume's size.
Statistics gather_statistics(Volume& volume);

}  // namespace dedupfs::store
