#include "store/check/catalog_check.h"

#include <fmt/core.h>

#include "store/check/path_finder.h"

namespace dedupfs::store {
namespace {

// A query for the ids of the rows that break a rule, and what to say of each.
struct Rule {
  std::string_view complaint;
  Sql offenders;
};

// In these, mode & 61440 is the file's type: 16384 a directory, 32768 a regular file. An orphan
// may have a tree below it, which an unfinished clone left.
constexpr auto kInodeRules = std::to_array<Rule>({
    {"is missing or is not a directory", R"(
        SELECT 1 WHERE NOT EXISTS
            (SELECT * FROM inodes WHERE id = 1 AND died = 0 AND mode & 61440 = 16384))"},
    {"has a name but no inode", R"(
        SELECT DISTINCT inode FROM entries e WHERE NOT EXISTS
            (SELECT * FROM inodes i WHERE i.id = e.inode AND (i.died = 0 OR e.died <> 0))
        AND (died = 0 OR EXISTS (SELECT * FROM snapshots WHERE NOT is_deleted
                                   AND generation >= e.born AND generation < e.died)))"},
    {"holds names but is not a directory", R"(
        SELECT directory FROM (SELECT DISTINCT directory FROM entries WHERE died = 0)
        WHERE NOT EXISTS (SELECT * FROM inodes WHERE id = directory AND died = 0 AND mode & 61440 = 16384))"},
    {"has the wrong link count", R"(
        SELECT id FROM (
            SELECT id, links AS surplus FROM inodes WHERE died = 0
            UNION ALL
            SELECT inode, -1 FROM entries WHERE died = 0
            UNION ALL
            SELECT id, -1 FROM inodes WHERE died = 0 AND links > 0 AND mode & 61440 = 16384
            UNION ALL
            SELECT parent, -1 FROM inodes i WHERE died = 0 AND links > 0 AND mode & 61440 = 16384
                AND NOT EXISTS (SELECT * FROM inodes WHERE id = i.parent AND died = 0 AND links = 0))
        GROUP BY id HAVING sum(surplus) <> 0)"},
    {"is a directory that is not in its parent", R"(
        SELECT id FROM entries e CROSS JOIN inodes i ON i.id = e.inode AND i.died = 0
        WHERE e.died = 0 AND mode & 61440 = 16384 AND (parent <> directory OR id = 1))"},
    {"cannot be reached from the root", R"(
        WITH RECURSIVE reached (id) AS (
            SELECT id FROM inodes WHERE died = 0 AND (id = 1 OR links = 0)
            UNION
            SELECT inode FROM reached JOIN entries ON directory = reached.id AND died = 0)
        SELECT id FROM inodes WHERE died = 0 AND links > 0 AND id NOT IN reached)"},
    {"has extended attributes but no inode", R"(
        SELECT DISTINCT inode FROM xattrs x WHERE died = 0
        AND NOT EXISTS (SELECT * FROM inodes WHERE id = x.inode AND died = 0))"},
    {"has extents that overlap", R"(
        SELECT DISTINCT inode FROM extents a WHERE length <= 0 OR EXISTS (
            SELECT * FROM extents b WHERE b.inode = a.inode AND b.died = a.died
                                      AND b.offset > a.offset AND b.offset < a.offset + a.length))"},
    {"has extents past its end, or is not a regular file", R"(
        SELECT inode FROM
            (SELECT inode, max(offset + length) AS reach FROM extents WHERE died = 0 GROUP BY inode)
        WHERE NOT EXISTS (SELECT * FROM inodes WHERE id = inode AND died = 0
                                                 AND size_bytes >= reach AND mode & 61440 = 32768))"},
    {"has the wrong count of mapped bytes", R"(
        SELECT id FROM inodes i WHERE died = 0 AND mapped_bytes <>
            (SELECT coalesce(sum(length), 0) FROM extents WHERE inode = i.id AND died = 0))"},
});

constexpr auto kChunkCountRules = std::to_array<Rule>({
    {"has the wrong reference count, or is missing", R"(
        SELECT id FROM (SELECT id, refs AS surplus FROM chunks UNION ALL SELECT chunk, -1 FROM extents)
        GROUP BY id HAVING sum(surplus) <> 0)"},
    {"has the wrong count of deltas", R"(
        SELECT id FROM chunks b
        WHERE dependents <> (SELECT count(*) FROM chunks WHERE base = b.id AND base <> 0))"},
});

constexpr auto kChunkRules = std::to_array<Rule>({
    {"is a delta whose base is missing or is a delta", R"(
        SELECT id FROM chunks d
        WHERE base <> 0 AND NOT EXISTS (SELECT * FROM chunks WHERE id = d.base AND base = 0))"},
    {"lies outside any pack", R"(
        SELECT id FROM chunks c WHERE NOT EXISTS (
            SELECT * FROM packs WHERE id = c.pack
                                  AND c.record_offset + c.record_length <= record_bytes))"},
});

constexpr Rule kPackRule = {"has the wrong count of live bytes", R"(
    SELECT id FROM packs p
    WHERE live_bytes <> (SELECT coalesce(sum(record_length), 0) FROM chunks WHERE pack = p.id))"};

template <typename Describe>
void apply(const Rule& rule, const Database& database, Findings& findings, Describe describe) {
  for (Rows rows = database.query(rule.offenders); rows.next();) {
    findings.problem(fmt::format("{} {}", describe(rows.take<int64_t>()), rule.complaint));
  }
}

std::string describe_chunk(int64_t id) { return fmt::format("chunk {}", id); }

std::optional<std::string> names_in_schema(const Database& database) {
  return database.value<std::string>(
      "SELECT group_concat(name) FROM (SELECT name FROM main.sqlite_schema ORDER BY name)");
}

void check_counters(const Tables& tables, Findings& findings) {
  const Counters& counters = tables.counters;
  const Totals counted = recount_totals(tables);
  for (const auto& [name, member] : kTotalFields) {
    if (counters.totals.*member != counted.*member) {
      findings.problem(fmt::format("the counter {} is {} and should be {}", name,
                                   counters.totals.*member, counted.*member));
    }
  }
  const auto check_next = [&](std::string_view name, int64_t next, Sql highest) {
    if (tables.database().value<int64_t>(highest).value_or(0) >= next) {
      findings.problem(fmt::format("the counter {} is behind the ids in use", name));
    }
  };
  check_next("next_inode", counters.next_inode, "SELECT max(id) FROM inodes");
  check_next("next_cookie", counters.next_cookie, "SELECT max(cookie) FROM entries");
  check_next("next_chunk", counters.next_chunk, "SELECT max(id) FROM chunks");
  check_next("next_pack", counters.next_pack, "SELECT max(id) FROM packs");
}

}  // namespace

bool check_pages(const Database& database, Findings& findings) {
  bool sound = true;
  const auto complain = [&](std::string what) {
    std::replace(what.begin(), what.end(), '\n', ' ');
    findings.problem("the catalog is damaged: " + what);
    sound = false;
  };
  try {
    for (Rows rows = database.query("PRAGMA integrity_check(1)"); rows.next();) {
      if (const auto verdict = rows.take<std::string>(); verdict != "ok") {
        complain(database.take_read_failure().value_or(verdict));
      }
    }
    if (Database expected(Tables::schema());
        names_in_schema(database) != names_in_schema(expected)) {
      complain("a table or an index is missing, or does not belong");
    }
  } catch (const Damage& damage) {
    complain(damage.what());
  }
  return sound;
}

void check_tree(const Tables& tables, Findings& findings) {
  PathFinder paths(tables.database());
  for (const Rule& rule : kInodeRules) {
    apply(rule, tables.database(), findings,
          [&](int64_t id) { return paths.paths_of(InodeId{id}, kLive).front(); });
  }
}

void check_counts(const Tables& tables, Findings& findings) {
  for (const Rule& rule : kChunkCountRules) {
    apply(rule, tables.database(), findings, describe_chunk);
  }
  apply(kPackRule, tables.database(), findings,
        [](int64_t id) { return fmt::format("pack {}", id); });
  check_counters(tables, findings);
  if (!tables.keys.is_sound()) {
    findings.problem("the index of addresses and sketches does not match the chunks");
  }
}

void check_chunk_rows(const Tables& tables, Findings& findings) {
  for (const Rule& rule : kChunkRules) {
    apply(rule, tables.database(), findings, describe_chunk);
  }
}

Totals recount_totals(const Tables& tables) {
  Totals totals;
  tables.inodes.for_each_live([&](const Inode& inode) { tally(inode, +1, totals); });
  tables.chunks.for_each([&](const Chunk& chunk) { tally(chunk, +1, totals); });
  tables.packs.for_each([&](const Pack& pack) { tally(pack, +1, totals); });
  for (const Snapshot& snapshot : tables.snapshots.all()) {
    tally(snapshot, +1, totals);
  }
  return totals;
}

bool lacks_chunks(Catalog& catalog, Progress& progress) {
  for (ExtentTable::Cursor cursor; !cursor.is_at_end; progress.advance(0)) {
    if (catalog.read()->extents.next_lack_a_chunk(cursor)) {
      return true;
    }
  }
  return false;
}

bool lacks_chunk_rows(Catalog& catalog, Progress& progress) {
  constexpr Sql kDeltasWithNoBase = R"(
      SELECT 1 FROM chunks AS delta
      WHERE base <> 0 AND refs > 0 AND NOT EXISTS (SELECT * FROM chunks WHERE id = delta.base))";
  return lacks_chunks(catalog, progress) ||
         catalog.read()->database().value<int>(kDeltasWithNoBase).has_value();
}

bool has_lost_chunk_rows(Catalog& catalog, Progress& progress) {
  constexpr Sql kChunksWithNoPack = R"(
      SELECT 1 FROM chunks WHERE refs + dependents > 0 AND pack NOT IN (SELECT id FROM packs))";
  constexpr Sql kChunksPastAnEnd = R"(
      SELECT 1 FROM damaged_packs d CROSS JOIN packs p USING (id) CROSS JOIN chunks c ON c.pack = p.id
      WHERE refs + dependents > 0 AND c.record_offset + c.record_length > p.record_bytes)";
  if (catalog.read()->database().value<int>(kChunksPastAnEnd)) {
    return true;
  }
  if (!catalog.read()->packs.keeps_any_for_repair()) {
    return false;
  }
  return lacks_chunk_rows(catalog, progress) ||
         catalog.read()->database().value<int>(kChunksWithNoPack).has_value();
}

}  // namespace dedupfs::store
