#pragma once

#include "store/catalog/pack_table.h"
#include "store/disk/layout.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// Reads a pack wherever its life has taken it. Any thread may call.
class PackReader {
 public:
  PackReader(Disk& disk, Layout layout, PackStorage& storage)
      : disk_(disk), layout_(std::move(layout)), storage_(storage) {}

  PackStorage& storage() { return storage_; }

  // Fewer bytes come back if the pack ends early. None come if they are out of reach. Throws Damage
  // if it is missing.
  std::optional<Bytes> read(const Pack& pack, uint64_t offset, size_t length, Reach reach);

 private:
  Disk& disk_;
  const Layout layout_;
  PackStorage& storage_;
};

// How messages name a pack: by its path within STORE.
std::string describe(const Pack& pack);

}  // namespace dedupfs::store
