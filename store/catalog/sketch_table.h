#pragma once

#include "chunker/sketch.h"
#include "store/catalog/table.h"

namespace dedupfs::store {

// Finds a full chunk that resembles a new one. Each key leads to the newest chunk that has it.
class SketchTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  // The chunks that share keys with `sketch`: those that share most first, then the newest.
  std::vector<ChunkId> similar_to(const chunker::Sketch& sketch);

  void insert(ChunkId chunk, const chunker::Sketch& sketch);
  void erase(ChunkId chunk);
};

}  // namespace dedupfs::store
