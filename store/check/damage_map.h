#pragma once

#include "store/catalog/catalog.h"
#include "store/check/findings.h"

namespace dedupfs::store {

// Collects the chunks that cannot be read, in a temporary table, and works out which files that
// affects. There is one to a catalog at a time. Call it holding no Transaction.
class DamageMap {
 public:
  explicit DamageMap(Catalog& catalog);

  void add(ChunkId chunk);

  // Reports each path with the ranges that use such a chunk, a delta against one, or a chunk that
  // the catalog lacks.
  void name_files(Findings& findings);

 private:
  Catalog& catalog_;
};

}  // namespace dedupfs::store
