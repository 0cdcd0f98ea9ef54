#pragma once

#include <atomic>

#include "store/catalog/pack_table.h"
#include "store/disk/layout.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// Reads a pack wherever its life has taken it. Any thread may call.
class PackReader {
 public:
  PackReader(Disk& disk, Layout layout, PackStorage& storage)
      : disk_(disk),
        layout_(std::move(layout)),
        storage_(storage),
        trusts_checksums_(!storage.traits().may_be_forged && !exists(layout_.distrust_marker())) {}

  PackStorage& storage() { return storage_; }

  // Fewer bytes come back if the pack ends early. None come if they are out of reach. Throws Damage
  // if it is missing.
  std::optional<Bytes> read(const Pack& pack, uint64_t offset, size_t length, Reach reach);

  // Whether a record's checksums are enough, or only its address. The change is for good if there
  // is that access. It holds for this process even if it throws.
  bool trusts_checksums() const { return trusts_checksums_; }
  void distrust_checksums(Access access);

 private:
  Disk& disk_;
  const Layout layout_;
  PackStorage& storage_;
  std::atomic<bool> trusts_checksums_;
};

// How messages name a pack: by its path within STORE.
std::string describe(const Pack& pack);

}  // namespace dedupfs::store
