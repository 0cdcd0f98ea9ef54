#pragma once

#include "store/catalog/catalog.h"

namespace dedupfs::store {

struct Located {
  Chunk chunk;
  Pack pack;
};

// The records from which a chunk is read.
struct Sources {
  Located own;
  std::optional<Located> base;
};

Sources locate(const Tables& tables, ChunkId id);

// The same for many, leaving out those whose rows are damaged or gone.
std::vector<Sources> locate_all(Catalog& catalog, std::span<const ChunkId> ids);

struct PackSpan {
  Pack pack;
  uint64_t begin = 0;
  uint64_t end = 0;
  bool is_shared = false;  // whether more than one extent or delta needs one of its chunks

  bool holds(const Place& place) const {
    return pack.id == place.pack && begin <= place.offset && place.offset + place.length <= end;
  }
};

// What has to be read for them, in the order of the packs. Records that are no further apart than
// that share a span.
std::vector<PackSpan> plan_reads(std::span<const Sources> chunks, uint64_t longest_gap);

}  // namespace dedupfs::store
