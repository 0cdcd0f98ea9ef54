#include "store/catalog/xattr_table.h"

namespace dedupfs::store {

const Sql XattrTable::kSchema = R"(
  CREATE TABLE xattrs (
    inode INTEGER, name BLOB, died INTEGER, born INTEGER,
    value BLOB,
    PRIMARY KEY (inode, name, died)
  ) WITHOUT ROWID;
  CREATE INDEX dead_xattrs ON xattrs (died, born) WHERE died <> 0)";

std::optional<Bytes> XattrTable::find(InodeId inode, std::string_view name,
                                      Generation as_of) const {
  require_view(as_of);
  if (!may_have_rows(inode)) {
    return std::nullopt;
  }
  return database_.value<Bytes>(R"(
      SELECT value FROM xattrs
      WHERE inode = ?1 AND name = ?2 AND born <= ?3 AND (died = 0 OR died > ?3))",
                                inode, name, as_of);
}

std::vector<std::string> XattrTable::names(InodeId inode, Generation as_of) const {
  require_view(as_of);
  if (!may_have_rows(inode)) {
    return {};
  }
  return read_all(
      database_.query(
          "SELECT name FROM xattrs WHERE inode = ?1 AND born <= ?2 AND (died = 0 OR died > ?2)",
          inode, as_of),
      [](Rows& row) { return row.take<std::string>(); });
}

void XattrTable::set(InodeId inode, std::string_view name, ByteView value) {
  erase(inode, name);
  database_.run("INSERT INTO xattrs VALUES (?, ?, 0, ?, ?)", inode, name, now(), value);
  database_.count_value(value.size());
  cache_.put({inode, true});
}

bool XattrTable::erase(InodeId inode, std::string_view name) {
  if (!may_have_rows(inode)) {
    return false;
  }
  const auto born = database_.value<Generation>(
      "SELECT born FROM xattrs WHERE inode = ? AND name = ? AND died = 0", inode, name);
  if (!born) {
    return false;
  }
  if (is_frozen(*born)) {
    // Changing its key writes the row anew.
    database_.count_value(find(inode, name).value().size());
    database_.run("UPDATE xattrs SET died = ? WHERE inode = ? AND name = ? AND died = 0", now(),
                  inode, name);
  } else {
    database_.run("DELETE FROM xattrs WHERE inode = ? AND name = ? AND died = 0", inode, name);
  }
  return true;
}

bool XattrTable::erase_one(InodeId inode) {
  if (!may_have_rows(inode)) {
    return false;
  }
  const auto name =
      database_.value<std::string>("SELECT name FROM xattrs WHERE inode = ? AND died = 0", inode);
  return name && erase(inode, *name);
}

bool XattrTable::purge(Generation died, Generation born_after, size_t limit) {
  return 0 < database_.run(R"(
      DELETE FROM xattrs WHERE (inode, name, died) IN (
          SELECT inode, name, died FROM xattrs WHERE died <> 0 AND died = ? AND born > ? LIMIT ?))",
                           died, born_after, limit);
}

bool XattrTable::may_have_rows(InodeId inode) const {
  const auto query = [&] {
    return Presence{
        inode, database_.value<int>("SELECT 1 FROM xattrs WHERE inode = ?", inode).has_value()};
  };
  return cache_.find(inode, query)->may_have_rows;
}

}  // namespace dedupfs::store
