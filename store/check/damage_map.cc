#include "store/check/damage_map.h"

#include "store/check/path_finder.h"

namespace dedupfs::store {
namespace {

DamagedFile ranges_of(Database& database, InodeId inode, Generation as_of) {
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

void name_files_in(Tables& tables, PathFinder& paths, Generation as_of, const std::string& prefix,
                   Findings& findings) {
  Rows rows = tables.database.query(R"(
      SELECT DISTINCT inode FROM temp.bad_extents WHERE born <= ?1 AND (died = 0 OR died > ?1))",
                                    as_of);
  while (rows.next()) {
    const auto id = rows.take<InodeId>();
    const std::optional<Inode> inode = tables.inodes.find(id, as_of);
    if (!inode || inode->links == 0) {
      continue;
    }
    DamagedFile file = ranges_of(tables.database, id, as_of);
    for (const std::string& path : paths.paths_of(id, as_of)) {
      file.path = prefix + path;
      findings.damaged_file(file);
    }
  }
}

}  // namespace

DamageMap::DamageMap(Catalog& catalog) : catalog_(catalog) {
  catalog_.read()->database.run_script(R"(
      CREATE TEMP TABLE IF NOT EXISTS bad_chunks (id INTEGER PRIMARY KEY);
      CREATE TEMP TABLE IF NOT EXISTS bad_extents (
        inode INTEGER, offset INTEGER, died INTEGER, born INTEGER, length INTEGER,
        PRIMARY KEY (inode, offset, died)
      ) WITHOUT ROWID;
      DELETE FROM temp.bad_chunks;
      DELETE FROM temp.bad_extents)");
}

void DamageMap::add(ChunkId chunk) {
  catalog_.read()->database.run("INSERT OR IGNORE INTO temp.bad_chunks VALUES (?)", chunk);
}

void DamageMap::name_files(Findings& findings) {
  const Transaction transaction = catalog_.read();
  transaction->database.run(R"(
      INSERT OR IGNORE INTO temp.bad_extents
      SELECT inode, offset, died, born, e.length FROM extents e LEFT JOIN chunks c ON c.id = e.chunk
      WHERE c.id IS NULL OR chunk_offset + e.length > c.length
         OR c.id IN temp.bad_chunks OR c.base IN temp.bad_chunks
         OR (c.base <> 0 AND NOT EXISTS (SELECT * FROM chunks WHERE id = c.base)))");
  PathFinder paths(transaction->database);
  name_files_in(*transaction, paths, kLive, "", findings);
  for (const Snapshot& snapshot : transaction->snapshots.all()) {
    if (!snapshot.name.empty()) {
      name_files_in(*transaction, paths, snapshot.generation, "/.snapshots/" + snapshot.name,
                    findings);
    }
  }
}

}  // namespace dedupfs::store
