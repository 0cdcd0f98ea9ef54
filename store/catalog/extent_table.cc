#include "store/catalog/extent_table.h"

#include <algorithm>

namespace dedupfs::store {

const Sql ExtentTable::kSchema = R"(
  CREATE TABLE extents (
    inode INTEGER, died INTEGER, offset INTEGER, born INTEGER,
    length INTEGER, chunk INTEGER, chunk_offset INTEGER,
    PRIMARY KEY (inode, died, offset)
  ) WITHOUT ROWID;
  CREATE INDEX dead_extents ON extents (died, born) WHERE died <> 0)";

Extent Extent::clipped(uint64_t begin, uint64_t end) const {
  const uint64_t start = std::max(offset, begin);
  return {.offset = start,
          .length = std::min(this->end(), end) - start,
          .chunk = chunk,
          .chunk_offset = chunk_offset + (start - offset)};
}

std::vector<Extent> ExtentTable::list(InodeId inode, uint64_t begin, uint64_t end, size_t limit,
                                      Generation as_of) const {
  require_view(as_of);
  std::vector<Extent> extents = list_died_in(Generation{0}, inode, begin, end, limit, as_of);
  for (Generation after = as_of; after != kLive;) {
    const auto died = database_.value<Generation>(
        "SELECT died FROM extents WHERE inode = ? AND died > ? ORDER BY died", inode, after);
    if (!died) {
      std::sort(extents.begin(), extents.end(),
                [](const Extent& a, const Extent& b) { return a.offset < b.offset; });
      extents.resize(std::min(limit, extents.size()));
      break;
    }
    const std::vector<Extent> more = list_died_in(*died, inode, begin, end, limit, as_of);
    extents.insert(extents.end(), more.begin(), more.end());
    after = *died;
  }
  return extents;
}

// Extents that died together were live together and do not overlap, so only the last one that
// starts by `begin` can reach into the range from before it.
std::vector<Extent> ExtentTable::list_died_in(Generation died, InodeId inode, uint64_t begin,
                                              uint64_t end, size_t limit, Generation as_of) const {
  Rows rows = database_.query(R"(
      SELECT offset, length, chunk, chunk_offset, born FROM extents
      WHERE inode = ?1 AND died = ?2 AND offset < ?4 AND offset >= coalesce(
          (SELECT max(offset) FROM extents WHERE inode = ?1 AND died = ?2 AND offset <= ?3), ?3)
      ORDER BY offset)",
                              inode, died, begin, end);
  std::vector<Extent> extents;
  while (begin < end && extents.size() < limit && rows.next()) {
    Extent extent{.died = died};
    rows.read(extent.offset, extent.length, extent.chunk, extent.chunk_offset, extent.born);
    if (extent.end() > begin && extent.born <= as_of) {
      extents.push_back(extent);
    }
  }
  return extents;
}

uint64_t ExtentTable::count(InodeId inode, uint64_t begin, uint64_t end) const {
  const auto count = database_.value<uint64_t>(
      "SELECT count(*) FROM extents WHERE inode = ? AND died = 0 AND offset >= ? AND offset < ?",
      inode, begin, end);
  return count.value_or(0);
}

uint64_t ExtentTable::start_of_last(InodeId inode, size_t count) const {
  const auto offset = database_.value<uint64_t>(
      "SELECT offset FROM extents WHERE inode = ? AND died = 0 ORDER BY offset DESC LIMIT ?, 1",
      inode, count - 1);
  return offset.value_or(0);
}

Generation ExtentTable::birth_of_last(InodeId inode) const {
  const auto born = database_.value<Generation>(
      "SELECT born FROM extents WHERE inode = ? AND died = 0 ORDER BY offset DESC LIMIT 1", inode);
  return born.value_or(kLive);
}

void ExtentTable::punch(Inode& inode, uint64_t begin, uint64_t end, Marking marking) {
  const auto keep = [&](const Extent& slice) {
    insert(inode, slice);
    if (marking == Marking::kMark) {
      fragments_.mark(inode.id, slice.offset);
    }
  };
  for (const Extent& extent : list(inode.id, begin, end)) {
    erase(inode, extent);
    if (extent.offset < begin) {
      keep(extent.clipped(0, begin));
    }
    if (extent.end() > end) {
      keep(extent.clipped(end, kEndOfFile));
    }
  }
}

void ExtentTable::insert(Inode& inode, const Extent& extent) {
  database_.run("INSERT INTO extents VALUES (?, 0, ?, ?, ?, ?, ?)", inode.id, extent.offset, now(),
                extent.length, extent.chunk, extent.chunk_offset);
  chunks_.add_refs(extent.chunk, +1);
  inode.mapped_bytes += extent.length;
}

void ExtentTable::erase(Inode& inode, const Extent& extent) {
  if (is_frozen(extent.born)) {
    database_.run("UPDATE extents SET died = ? WHERE inode = ? AND died = 0 AND offset = ?", now(),
                  inode.id, extent.offset);
    ++retired_;
  } else {
    database_.run("DELETE FROM extents WHERE inode = ? AND died = 0 AND offset = ?", inode.id,
                  extent.offset);
    chunks_.add_refs(extent.chunk, -1);
  }
  inode.mapped_bytes -= extent.length;
}

bool ExtentTable::purge(Generation died, Generation born_after, size_t limit) {
  std::vector<ChunkId> chunks;
  for (Rows rows = database_.change(R"(
           DELETE FROM extents WHERE (inode, died, offset) IN (
               SELECT inode, died, offset FROM extents
               WHERE died <> 0 AND died = ? AND born > ? LIMIT ?)
           RETURNING chunk)",
                                    died, born_after, limit);
       rows.next();) {
    chunks.push_back(rows.take<ChunkId>());
  }
  for (const ChunkId chunk : chunks) {
    chunks_.add_refs(chunk, -1);
  }
  return !chunks.empty();
}

std::vector<ChunkId> ExtentTable::chunks_of_dead(Generation died, Generation born_after,
                                                 DeadCursor& cursor, size_t limit) const {
  if (cursor.born <= born_after) {
    cursor = {.born = Generation{number(born_after) + 1}};
  }
  Rows rows = database_.query(R"(
      SELECT born, inode, offset, chunk FROM extents INDEXED BY dead_extents
      WHERE died <> 0 AND died = ? AND (born, inode, offset) > (?, ?, ?)
      ORDER BY born, inode, offset)",
                              died, cursor.born, cursor.inode, cursor.offset);
  std::vector<ChunkId> chunks;
  while (chunks.size() < limit && rows.next()) {
    rows.read(cursor.born, cursor.inode, cursor.offset, chunks.emplace_back());
  }
  return chunks;
}

bool ExtentTable::next_lack_a_chunk(Cursor& cursor) const {
  Rows rows = database_.query(R"(
      SELECT inode, died, offset, NOT EXISTS (SELECT * FROM chunks WHERE id = chunk) FROM extents
      WHERE (inode, died, offset) > (?, ?, ?) ORDER BY inode, died, offset LIMIT 512)",
                              cursor.inode, cursor.died, cursor.offset);
  bool lacks_chunk = false;
  for (cursor.is_at_end = true; !lacks_chunk && rows.next(); cursor.is_at_end = false) {
    rows.read(cursor.inode, cursor.died, cursor.offset, lacks_chunk);
  }
  return lacks_chunk;
}

}  // namespace dedupfs::store
