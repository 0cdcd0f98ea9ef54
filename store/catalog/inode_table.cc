#include "store/catalog/inode_table.h"

#include <fmt/core.h>

#include <ctime>

#include "store/error.h"

namespace dedupfs::store {
namespace {

Inode read_inode(Rows& row) {
  Inode inode;
  Generation died{};
  row.read(inode.id, died, inode.born, inode.mode, inode.uid, inode.gid, inode.links,
           inode.size_bytes, inode.mapped_bytes, inode.last_cut, inode.device, inode.parent,
           inode.atime.seconds, inode.atime.nanoseconds, inode.mtime.seconds,
           inode.mtime.nanoseconds, inode.ctime.seconds, inode.ctime.nanoseconds, inode.target);
  return inode;
}

}  // namespace

const Sql InodeTable::kSchema = R"(
  CREATE TABLE inodes (
    id INTEGER, died INTEGER, born INTEGER,
    mode INTEGER, uid INTEGER, gid INTEGER, links INTEGER,
    size_bytes INTEGER, mapped_bytes INTEGER, last_cut INTEGER,
    device INTEGER, parent INTEGER,
    atime_s INTEGER, atime_ns INTEGER,
    mtime_s INTEGER, mtime_ns INTEGER,
    ctime_s INTEGER, ctime_ns INTEGER,
    target BLOB,
    PRIMARY KEY (id, died)
  ) WITHOUT ROWID;
  CREATE INDEX orphans ON inodes (id) WHERE links = 0 AND died = 0;
  CREATE INDEX dead_inodes ON inodes (died, born) WHERE died <> 0)";

Timestamp Timestamp::now() {
  timespec time{};
  ::clock_gettime(CLOCK_REALTIME, &time);
  return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)};
}

void tally(const Inode& inode, int sign, Totals& totals) {
  if (inode.links == 0) {
    return;
  }
  if (inode.is_directory()) {
    totals.directories += sign;
  } else if (inode.is_regular()) {
    totals.files += sign;
    add_wrapping(totals.logical_bytes, sign, inode.size_bytes);
    add_wrapping(totals.mapped_bytes, sign, inode.mapped_bytes);
  }
}

std::optional<Inode> InodeTable::find(InodeId id, Generation as_of) {
  if (const Inode* cached = as_of == kLive ? cache_.find(id) : nullptr) {
    return *cached;
  }
  require_view(as_of);
  std::optional<Inode> inode = read_first(
      database_.query(
          "SELECT * FROM inodes WHERE id = ?1 AND born <= ?2 AND (died = 0 OR died > ?2)", id,
          as_of),
      read_inode);
  if (inode && as_of == kLive) {
    cache_.put(*inode);
  }
  return inode;
}

Inode InodeTable::get(InodeId id, Generation as_of) {
  std::optional<Inode> inode = find(id, as_of);
  if (!inode) {
    throw Error(ESTALE, fmt::format("inode {} does not exist", number(id)));
  }
  return *std::move(inode);
}

void InodeTable::insert(Inode& inode) {
  inode.id = InodeId{counters_.next_inode};
  inode.born = now();
  restore(inode);
  ++counters_.next_inode;
}

void InodeTable::restore(const Inode& inode) {
  write(inode);
  tally(inode, +1, counters_.totals);
}

void InodeTable::update(const Inode& inode) {
  const Inode old = get(inode.id);
  if (old == inode) {
    return;
  }
  if (retire_if_frozen(old) || old.born != now() || old.links != inode.links ||
      old.device != inode.device || old.parent != inode.parent || old.target != inode.target) {
    write(inode);
  } else {
    write_in_place(inode);
  }
  tally(old, -1, counters_.totals);
  tally(inode, +1, counters_.totals);
}

void InodeTable::erase(InodeId id) {
  const Inode old = get(id);
  if (!retire_if_frozen(old)) {
    database_.run("DELETE FROM inodes WHERE id = ? AND died = 0", id);
  }
  cache_.erase(id);
  tally(old, -1, counters_.totals);
}

std::optional<InodeId> InodeTable::next_orphan(InodeId after) {
  return database_.value<InodeId>(R"(
      SELECT id FROM inodes INDEXED BY orphans
      WHERE links = 0 AND died = 0 AND id > ? ORDER BY id)",
                                  after);
}

void InodeTable::for_each_live(const std::function<void(const Inode&)>& visit) {
  for (Rows rows = database_.query("SELECT * FROM inodes WHERE died = 0"); rows.next();) {
    visit(read_inode(rows));
  }
}

void InodeTable::write(const Inode& inode) {
  database_.run(R"(
      INSERT OR REPLACE INTO inodes
      VALUES (?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?))",
                inode.id, now(), inode.mode, inode.uid, inode.gid, inode.links, inode.size_bytes,
                inode.mapped_bytes, inode.last_cut, inode.device, inode.parent, inode.atime.seconds,
                inode.atime.nanoseconds, inode.mtime.seconds, inode.mtime.nanoseconds,
                inode.ctime.seconds, inode.ctime.nanoseconds, inode.target);
  remember(inode);
}

// The columns that change often. No index has any of them, so no index is touched.
void InodeTable::write_in_place(const Inode& inode) {
  database_.run(R"(
      UPDATE inodes SET mode = ?, uid = ?, gid = ?, size_bytes = ?, mapped_bytes = ?, last_cut = ?,
          atime_s = ?, atime_ns = ?, mtime_s = ?, mtime_ns = ?, ctime_s = ?, ctime_ns = ?
      WHERE id = ? AND died = 0)",
                inode.mode, inode.uid, inode.gid, inode.size_bytes, inode.mapped_bytes,
                inode.last_cut, inode.atime.seconds, inode.atime.nanoseconds, inode.mtime.seconds,
                inode.mtime.nanoseconds, inode.ctime.seconds, inode.ctime.nanoseconds, inode.id);
  remember(inode);
}

void InodeTable::remember(Inode inode) {
  inode.born = now();
  cache_.put(inode);
}

bool InodeTable::retire_if_frozen(const Inode& inode) {
  return is_frozen(inode.born) &&
         database_.run("UPDATE inodes SET died = ? WHERE id = ? AND died = 0", now(), inode.id) > 0;
}

bool InodeTable::purge(Generation died, Generation born_after, size_t limit) {
  return 0 < database_.run(R"(
      DELETE FROM inodes WHERE (id, died) IN (
          SELECT id, died FROM inodes WHERE died <> 0 AND died = ? AND born > ? LIMIT ?))",
                           died, born_after, limit);
}

}  // namespace dedupfs::store
