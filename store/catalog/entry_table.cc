#include "store/catalog/entry_table.h"

namespace dedupfs::store {
namespace {

Entry read_entry(Rows& row) {
  Entry entry;
  Generation died{};
  row.read(entry.directory, entry.cookie, died, entry.born, entry.name, entry.inode);
  return entry;
}

}  // namespace

const Sql EntryTable::kSchema = R"(
  CREATE TABLE entries (
    directory INTEGER, cookie INTEGER, died INTEGER, born INTEGER,
    name BLOB, inode INTEGER,
    PRIMARY KEY (directory, cookie, died)
  ) WITHOUT ROWID;
  CREATE UNIQUE INDEX entries_by_name ON entries (directory, name, died);
  CREATE INDEX dead_entries ON entries (died, born) WHERE died <> 0)";

std::optional<Entry> EntryTable::find(InodeId directory, std::string_view name,
                                      Generation as_of) const {
  require_view(as_of);
  return read_first(database_.query(R"(
      SELECT * FROM entries INDEXED BY entries_by_name
      WHERE directory = ?1 AND name = ?2 AND born <= ?3 AND (died = 0 OR died > ?3))",
                                    directory, name, as_of),
                    read_entry);
}

std::vector<Entry> EntryTable::list(InodeId directory, int64_t after, size_t limit,
                                    Generation as_of) const {
  require_view(as_of);
  Rows rows = database_.query(R"(
      SELECT * FROM entries
      WHERE directory = ?1 AND cookie > ?2 AND born <= ?3 AND (died = 0 OR died > ?3)
      ORDER BY cookie)",
                              directory, after, as_of);
  std::vector<Entry> entries;
  while (entries.size() < limit && rows.next()) {
    entries.push_back(read_entry(rows));
  }
  return entries;
}

void EntryTable::insert(InodeId directory, std::string_view name, InodeId inode) {
  write(directory, counters_.next_cookie++, name, inode);
}

void EntryTable::redirect(const Entry& entry, InodeId inode) {
  erase(entry);
  write(entry.directory, entry.cookie, entry.name, inode);
}

void EntryTable::rename(const Entry& entry, std::string_view name) {
  erase(entry);
  write(entry.directory, entry.cookie, name, entry.inode);
}

void EntryTable::erase(const Entry& entry) {
  if (is_frozen(entry.born)) {
    database_.run("UPDATE entries SET died = ? WHERE directory = ? AND cookie = ? AND died = 0",
                  now(), entry.directory, entry.cookie);
  } else {
    database_.run("DELETE FROM entries WHERE directory = ? AND cookie = ? AND died = 0",
                  entry.directory, entry.cookie);
  }
}

void EntryTable::write(InodeId directory, int64_t cookie, std::string_view name, InodeId inode) {
  database_.run("INSERT INTO entries VALUES (?, ?, 0, ?, ?, ?)", directory, cookie, now(), name,
                inode);
}

bool EntryTable::purge(Generation died, Generation born_after, size_t limit) {
  return 0 < database_.run(R"(
      DELETE FROM entries WHERE (directory, cookie, died) IN (
          SELECT directory, cookie, died FROM entries WHERE died <> 0 AND died = ? AND born > ? LIMIT ?))",
                           died, born_after, limit);
}

}  // namespace dedupfs::store
