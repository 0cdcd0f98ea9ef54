#include "store/catalog/sketch_table.h"

#include <algorithm>

namespace dedupfs::store {

const Sql SketchTable::kSchema = R"(
  CREATE TABLE sketches (
    chunk INTEGER PRIMARY KEY, key0 INTEGER, key1 INTEGER, key2 INTEGER, key3 INTEGER
  ))";

std::vector<ChunkId> rank_by_votes(const std::vector<ChunkId>& votes) {
  const auto rank = [&votes](ChunkId chunk) {
    return std::pair(std::count(votes.begin(), votes.end(), chunk), chunk);
  };
  std::vector<ChunkId> chunks = votes;
  std::sort(chunks.begin(), chunks.end(), [&](ChunkId a, ChunkId b) { return rank(a) > rank(b); });
  chunks.erase(std::unique(chunks.begin(), chunks.end()), chunks.end());
  return chunks;
}

std::vector<ChunkId> SketchTable::similar_to(const chunker::Sketch& sketch) const {
  std::vector<ChunkId> votes;
  for (const auto key : sketch) {
    if (const std::optional<ChunkId> chunk = keys_.newest(key)) {
      votes.push_back(*chunk);
    }
  }
  return rank_by_votes(votes);
}

void SketchTable::insert(ChunkId chunk, const chunker::Sketch& sketch) {
  database_.run("INSERT OR REPLACE INTO sketches VALUES (?, ?, ?, ?, ?)", chunk, sketch[0],
                sketch[1], sketch[2], sketch[3]);
  for (const auto key : sketch) {
    keys_.insert(key, chunk);
  }
}

void SketchTable::erase(ChunkId chunk) {
  chunker::Sketch sketch{};
  if (Rows rows = database_.query("SELECT * FROM sketches WHERE chunk = ?", chunk); rows.next()) {
    rows.read(chunk, sketch[0], sketch[1], sketch[2], sketch[3]);
  } else {
    return;
  }
  for (const auto key : sketch) {
    keys_.erase(key, chunk);
  }
  database_.run("DELETE FROM sketches WHERE chunk = ?", chunk);
}

}  // namespace dedupfs::store
