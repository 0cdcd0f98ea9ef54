#pragma once

#include <map>

#include "store/base/mutex.h"
#include "store/remote/names.h"
#include "store/remote/state.h"

namespace dedupfs::store {

// The packs that the catalog is rid of, and that stay in the bucket while a kept copy may name
// them. Each is an empty file in STORE/trash/. Any thread may call.
class Trash {
 public:
  Trash(Disk& disk, Path directory);

  // No copy with a stamp above `last_stamp` may name the pack. It is durable on return.
  void add(const PackKey& key, const Stamp& last_stamp);

  // The packs that none of these copies names, in the order of their removal.
  std::vector<PackKey> unnamed_by(const std::vector<BucketCopy>& kept);

  std::vector<PackKey> all();

  // Whether a newer copy would add to those.
  bool is_named_by(const std::vector<BucketCopy>& kept);

  // Call it once the object is deleted, or needed again.
  void forget(const PackKey& key);

  // For a repair, after which the catalog may need any pack again. It is durable on return.
  void forget_all();

  bool holds(const Digest& name);

 private:
  struct Item {
    PackKey key;
    Stamp last_stamp;

    bool is_named_by(const std::vector<BucketCopy>& kept) const {
      return kept.empty() || kept.back().stamp <= last_stamp;
    }
  };

  Path path_of(const Item& item) const;

  Disk& disk_;
  const Path directory_;

  Mutex mutex_{Rank::kTransfers};
  std::map<Digest, Item> items_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
