#include "store/repair/tree_repair.h"

#include <fmt/core.h>

#include <set>

#include "store/check/catalog_check.h"

// In the SQL here, mode & 61440 is the file's type: 16384 a directory, 32768 a regular file.
namespace dedupfs::store {
namespace {

std::vector<InodeId> ids_from(Database& database, Sql query) {
  std::vector<InodeId> ids;
  for (Rows rows = database.query(query); rows.next();) {
    ids.push_back(rows.take<InodeId>());
  }
  return ids;
}

// Only the volume's owner gets at it, since whose data it was is not known.
Inode private_inode(uint32_t type) {
  const Timestamp now = Timestamp::now();
  return {.mode = type | (type == S_IFDIR ? 0700U : 0600U),
          .uid = ::geteuid(),
          .gid = ::getegid(),
          .links = 1,
          .parent = type == S_IFDIR ? kRootInode : InodeId{},
          .atime = now,
          .mtime = now,
          .ctime = now};
}

struct Placed {
  InodeId directory{};
  std::string path;
};

// The first of lost+found, lost+found.2, ... that is a directory or is free.
Placed lost_and_found(Tables& tables) {
  for (int count = 1;; ++count) {
    const std::string name = count == 1 ? "lost+found" : fmt::format("lost+found.{}", count);
    const std::optional<Entry> entry = tables.entries.find(kRootInode, name);
    if (!entry) {
      Inode directory = private_inode(S_IFDIR);
      tables.inodes.insert(directory);
      tables.entries.insert(kRootInode, name, directory.id);
      return {directory.id, '/' + name};
    }
    if (tables.inodes.get(entry->inode).is_directory()) {
      return {entry->inode, '/' + name};
    }
  }
}

// Returns its path.
std::string put_in_lost_and_found(Tables& tables, InodeId inode, const std::string& wanted) {
  const Placed place = lost_and_found(tables);
  std::string name = wanted;
  for (int count = 2; tables.entries.find(place.directory, name); ++count) {
    name = fmt::format("{}.{}", wanted, count);
  }
  tables.entries.insert(place.directory, name, inode);
  return place.path + '/' + name;
}

void restore_missing_inodes(Tables& tables, Findings& findings) {
  const auto restore = [&](uint32_t type, Sql missing) {
    for (const InodeId id : ids_from(tables.database(), missing)) {
      Inode inode = private_inode(type);
      inode.id = id;
      tables.inodes.restore(inode);
      findings.repaired(
          fmt::format("made inode {} anew; its owner, mode, times and any hole at its "
                      "end are lost",
                      number(id)));
    }
  };
  restore(S_IFDIR, R"(
      SELECT id FROM (SELECT 1 AS id UNION SELECT directory FROM entries WHERE died = 0)
      WHERE id NOT IN (SELECT id FROM inodes WHERE died = 0))");
  restore(S_IFREG, R"(
      SELECT DISTINCT inode FROM extents
      WHERE died = 0 AND inode NOT IN (SELECT id FROM inodes WHERE died = 0))");
  tables.database().run(R"(
      UPDATE inodes SET size_bytes = reach
      FROM (SELECT inode, max(offset + length) AS reach FROM extents WHERE died = 0 GROUP BY inode)
      WHERE id = inode AND died = 0 AND size_bytes < reach)");
}

// A name goes if it leads nowhere, lies in a non-directory, or is not a directory's first.
void remove_impossible_names(Tables& tables, Findings& findings) {
  const int64_t removed = tables.database().run(R"(
      DELETE FROM entries AS e
      WHERE inode = 1
         OR NOT EXISTS (SELECT * FROM inodes i WHERE i.id = e.inode AND (i.died = 0 OR e.died <> 0))
         OR (died = 0 AND NOT EXISTS (
             SELECT * FROM inodes WHERE id = directory AND died = 0 AND mode & 61440 = 16384)))") +
                          tables.database().run(R"(
      DELETE FROM entries WHERE (directory, cookie, died) IN (
          SELECT directory, cookie, 0 FROM (
              SELECT directory, cookie, row_number() OVER
                  (PARTITION BY inode ORDER BY directory <> parent, cookie) AS rank
              FROM entries e CROSS JOIN inodes i ON i.id = e.inode AND i.died = 0
              WHERE e.died = 0 AND mode & 61440 = 16384)
          WHERE rank > 1))");
  if (removed > 0) {
    findings.repaired(fmt::format("impossible names removed: {}", removed));
  }
  tables.database().run(
      "DELETE FROM xattrs WHERE died = 0 AND inode NOT IN (SELECT id FROM inodes WHERE died = 0)");
}

void set_parents(Database& database) {
  database.run(R"(
      UPDATE inodes SET parent = directory FROM entries e
      WHERE id = e.inode AND inodes.died = 0 AND e.died = 0 AND mode & 61440 = 16384
        AND parent <> directory)");
  database.run("UPDATE inodes SET parent = 1 WHERE id = 1 AND died = 0");
}

// Once everything has a name, a directory can only be cut off by a cycle above it.
std::optional<InodeId> find_cycle(Tables& tables) {
  std::optional<InodeId> id = tables.database().value<InodeId>(R"(
      WITH RECURSIVE reached (id) AS (
          SELECT id FROM inodes WHERE died = 0 AND (id = 1 OR links = 0)
          UNION
          SELECT inode FROM reached JOIN entries ON directory = reached.id AND died = 0)
      SELECT id FROM inodes WHERE died = 0 AND mode & 61440 = 16384 AND id NOT IN reached)");
  for (std::set<InodeId> seen; id && seen.insert(*id).second;) {
    id = tables.inodes.get(*id).parent;
  }
  return id;
}

}  // namespace

void raise_id_counters(Tables& tables) {
  const auto raise = [&](int64_t& next, Sql highest) {
    next = std::max(next, tables.database().value<int64_t>(highest).value_or(0) + 1);
  };
  raise(tables.counters.next_inode, R"(
      SELECT max(id) FROM (SELECT max(id) AS id FROM inodes UNION SELECT max(inode) FROM extents
                           UNION SELECT max(directory) FROM entries))");
  raise(tables.counters.next_cookie, "SELECT max(cookie) FROM entries");
  raise(tables.counters.next_chunk,
        "SELECT max(id) FROM (SELECT max(id) AS id FROM chunks UNION SELECT max(chunk) FROM "
        "extents)");
  raise(tables.counters.next_pack,
        "SELECT max(id) FROM (SELECT max(id) AS id FROM packs UNION SELECT max(pack) FROM chunks)");
}

void repair_tree(Tables& tables, Findings& findings) {
  restore_missing_inodes(tables, findings);
  remove_impossible_names(tables, findings);
  tables.database().run(R"(
      UPDATE inodes SET links = 1
      WHERE died = 0 AND links = 0 AND id IN (SELECT 1 UNION SELECT inode FROM entries WHERE died = 0))");
  const auto rescue = [&](InodeId id) {
    const std::string path = put_in_lost_and_found(tables, id, fmt::format("#{}", number(id)));
    findings.repaired(fmt::format("moved inode {} to {}", number(id), path));
  };
  for (const InodeId id : ids_from(tables.database(), R"(
           SELECT id FROM inodes WHERE died = 0 AND links > 0 AND id <> 1
                                   AND id NOT IN (SELECT inode FROM entries WHERE died = 0))")) {
    rescue(id);
  }
  set_parents(tables.database());
  while (const std::optional<InodeId> id = find_cycle(tables)) {
    tables.database().run("DELETE FROM entries WHERE inode = ? AND died = 0", *id);
    rescue(*id);
    set_parents(tables.database());
  }
}

void keep_unplaced(Tables& tables, const std::vector<ChunkId>& chunks, Findings& findings) {
  if (chunks.empty()) {
    return;
  }
  Inode file = private_inode(S_IFREG);
  tables.inodes.insert(file);
  for (const ChunkId id : chunks) {
    const uint64_t length = tables.chunks.get(id).length;
    tables.extents.insert(file, {.offset = file.size_bytes, .length = length, .chunk = id});
    file.last_cut = file.size_bytes += length;
  }
  tables.inodes.update(file);
  findings.repaired(fmt::format("kept {} bytes that are newer than the catalog in {}",
                                file.size_bytes,
                                put_in_lost_and_found(tables, file.id, "unplaced-chunks")));
}

void recount(Tables& tables) {
  tables.database().run_script(R"(
      UPDATE inodes SET links = counted FROM (
          SELECT id AS inode, count(*) AS counted FROM (
              SELECT inode AS id FROM entries WHERE died = 0
              UNION ALL
              SELECT id FROM inodes WHERE died = 0 AND links > 0 AND mode & 61440 = 16384
              UNION ALL
              SELECT parent FROM inodes WHERE died = 0 AND links > 0 AND mode & 61440 = 16384)
          GROUP BY id)
      WHERE id = inode AND died = 0 AND links > 0 AND links <> counted;

      UPDATE inodes SET mapped_bytes = counted FROM (
          SELECT id AS counted_id,
              (SELECT coalesce(sum(length), 0) FROM extents WHERE inode = i.id AND died = 0) AS counted
          FROM inodes i WHERE died = 0)
      WHERE id = counted_id AND died = 0 AND mapped_bytes <> counted;

      UPDATE chunks SET refs = refs - surplus, is_settled = 0 FROM (
          SELECT id AS chunk, sum(surplus) AS surplus FROM (
              SELECT id, refs AS surplus FROM chunks UNION ALL SELECT chunk, -1 FROM extents)
          GROUP BY id)
      WHERE id = chunk AND surplus <> 0;

      UPDATE chunks SET dependents = counted, is_settled = 0 FROM (
          SELECT id AS chunk,
              (SELECT count(*) FROM chunks WHERE base = b.id AND base <> 0) AS counted
          FROM chunks b)
      WHERE id = chunk AND dependents <> counted;

      UPDATE packs SET live_bytes =
          (SELECT coalesce(sum(record_length), 0) FROM chunks WHERE pack = packs.id))");
  tables.counters.totals = recount_totals(tables);
}

}  // namespace dedupfs::store
