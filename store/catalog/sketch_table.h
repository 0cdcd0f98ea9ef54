#pragma once

#include "store/catalog/key_index.h"

namespace dedupfs::store {

// Each vote is for a chunk that shares a key with a sketch. Returns the chunks with the most votes
// first, and among those the newest.
std::vector<ChunkId> rank_by_votes(const std::vector<ChunkId>& votes);

// Finds a full chunk that resembles a new one. Each key votes for the newest chunk that has it.
class SketchTable : public Table {
 public:
  static const Sql kSchema;

  SketchTable(Database& database, Counters& counters, KeyIndex& keys)
      : Table(database, counters), keys_(keys) {}

  // Likeliest first.
  std::vector<ChunkId> similar_to(const chunker::Sketch& sketch) const;

  // The chunk must have its row.
  void insert(ChunkId chunk, const chunker::Sketch& sketch);

  // Only with the chunk's row.
  void erase(ChunkId chunk);

 private:
  KeyIndex& keys_;
};

}  // namespace dedupfs::store
