#pragma once

#include "store/catalog/pack_table.h"
#include "store/layout.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// Reads a pack wherever its life has taken it. Any thread may call.
class PackReader {
 public:
  PackReader(Disk& disk, Layout layout, PackStorage& storage)
      : disk_(disk), layout_(std::move(layout)), storage_(storage) {}

  PackStorage& storage() { return storage_; }

  // Fewer bytes come back if the pack ends early. Throws Damage if it is missing, or NotLocal.
  Bytes read(const Pack& pack, uint64_t offset, size_t length, Reach reach = Reach::kAnywhere);

 private:
  Disk& disk_;
  const Layout layout_;
  PackStorage& storage_;
};

// How messages name a pack: by its path within STORE.
std::string describe(const Pack& pack);

}  // namespace dedupfs::store
