#include "store/check/damage_map.h"

#include "store/check/path_finder.h"

namespace dedupfs::store {
namespace {

DamagedFile ranges_of(const Database& database, InodeId inode, Generation as_of) {
  Rows rows = database.query(R"(
      SELECT offset, length FROM temp.bad_extents
      WHERE inode = ?1 AND born <= ?2 AND (died = 0 OR died > ?2) ORDER BY offset)",
                             inode, as_of);
  DamagedFile file;
  while (rows.next()) {
    const auto offset = rows.take<uint64_t>();
    file.add_range(offset, rows.take<uint64_t>());
  }
  return file;
}

void name_files_in(const Tables& tables, PathFinder& paths, Generation as_of,
                   const std::string& prefix, Findings& findings) {
  Rows rows = tables.database().query(R"(
      SELECT DISTINCT inode FROM temp.bad_extents WHERE born <= ?1 AND (died = 0 OR died > ?1))",
                                      as_of);
  while (rows.next()) {
    const auto id = rows.take<InodeId>();
    const std::optional<Inode> inode = tables.inodes.find(id, as_of);
    if (!inode || inode->links == 0) {
      continue;
    }
    DamagedFile file = ranges_of(tables.database(), id, as_of);
    for (const std::string& path : paths.paths_of(id, as_of)) {
      file.path = prefix + path;
      findings.damaged_file(file);
    }
  }
}

}  // namespace

DamageMap::DamageMap(Catalog& catalog) : catalog_(catalog) {
  const Reading tables = catalog_.read();
  const Database& database = tables->database();
  database.run_on_temporary("CREATE TEMP TABLE IF NOT EXISTS bad_chunks (id INTEGER PRIMARY KEY)");
  database.run_on_temporary(R"(
      CREATE TEMP TABLE IF NOT EXISTS bad_extents (
        inode INTEGER, offset INTEGER, died INTEGER, born INTEGER, length INTEGER,
        PRIMARY KEY (inode, offset, died)
      ) WITHOUT ROWID)");
  database.run_on_temporary("DELETE FROM temp.bad_chunks");
  database.run_on_temporary("DELETE FROM temp.bad_extents");
}

void DamageMap::add(ChunkId chunk) {
  catalog_.read()->database().run_on_temporary("INSERT OR IGNORE INTO temp.bad_chunks VALUES (?)",
                                               chunk);
}

void DamageMap::name_files(Findings& findings) {
  const Reading tables = catalog_.read();
  tables->database().run_on_temporary(R"(
      INSERT OR IGNORE INTO temp.bad_extents
      SELECT inode, offset, died, born, e.length FROM extents e LEFT JOIN chunks c ON c.id = e.chunk
      WHERE c.id IS NULL OR chunk_offset + e.length > c.length
         OR c.id IN temp.bad_chunks OR c.base IN temp.bad_chunks
         OR (c.base <> 0 AND NOT EXISTS (SELECT * FROM chunks WHERE id = c.base)))");
  PathFinder paths(tables->database());
  name_files_in(*tables, paths, kLive, "", findings);
  for (const Snapshot& snapshot : tables->snapshots.all()) {
    if (!snapshot.name.empty()) {
      name_files_in(*tables, paths, snapshot.generation, "/.snapshots/" + snapshot.name, findings);
    }
  }
}

}  // namespace dedupfs::store
