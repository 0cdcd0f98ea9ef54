#pragma once

#include "store/catalog/catalog.h"

namespace dedupfs::store {

// Leads from a pack's name to its row, through a scratch database.
class PackNames {
 public:
  // Reads the packs' rows in steps. Call it holding no Transaction.
  PackNames(Catalog& catalog, Progress& progress);

  std::optional<PackId> id_of(const Digest& name);

  // For a listing of the storage: notes that a pack is there, and returns whether it is known.
  bool note_listed(const Digest& name, uint64_t size_bytes);
  bool was_listed_whole(const Pack& pack);

 private:
  Database scratch_;
};

}  // namespace dedupfs::store
