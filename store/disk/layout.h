#pragma once

#include <string>

#include "store/base/ids.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// Where things are in a STORE.
struct Layout {
  Path root;

  Path format() const { return root / "format.json"; }
  Path catalog() const { return root / "catalog.db"; }
  Path wal() const { return root / "catalog.db-wal"; }
  Path reserve() const { return root / "reserve"; }
  Path chunks() const { return root / "chunks"; }
  Path open_packs() const { return chunks() / "open"; }
  Path open_pack(PackId id) const { return open_packs() / std::to_string(number(id)); }
  Path backups() const { return root / "backup"; }
  Path spare_format() const { return backups() / "format.json"; }
  Path page_sum() const { return backups() / "catalog.sum"; }
  Path repair_marker() const { return root / "repairing"; }
  Path distrust_marker() const { return root / "distrusted"; }
  Path mirrors() const { return root / "mirrors"; }

  // Only for a volume in a bucket.
  Path remote_state() const { return root / "remote.json"; }
  Path spare_remote_state() const { return backups() / "remote.json"; }
  Path cache() const { return root / "cache"; }
  Path trash() const { return root / "trash"; }
  Path unsent(const std::string& pack) const { return backups() / ("unsent-" + pack); }
  Path download() const { return root / "download"; }
};

}  // namespace dedupfs::store
