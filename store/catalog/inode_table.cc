#include "store/catalog/inode_table.h"

#include <fmt/core.h>

#include <ctime>
#include <random>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

constexpr size_t kMaxUnsaved = 256;

// The tag lies in the column `device`, above the device number.
constexpr int kTagShift = 32;

Inode read_inode(Rows& row) {
  Inode inode;
  Generation died{};
  uint64_t device_and_tag = 0;
  row.read(inode.id, died, inode.born, inode.mode, inode.uid, inode.gid, inode.links,
           inode.size_bytes, inode.mapped_bytes, inode.last_cut, device_and_tag, inode.parent,
           inode.atime.seconds, inode.atime.nanoseconds, inode.mtime.seconds,
           inode.mtime.nanoseconds, inode.ctime.seconds, inode.ctime.nanoseconds, inode.target);
  inode.device = static_cast<uint32_t>(device_and_tag);
  inode.tag = static_cast<uint32_t>(device_and_tag >> kTagShift);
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

bool InodeTable::is_in_any_view(InodeId id) const {
  return unsaved_.contains(id) ||
         database_.value<int64_t>("SELECT 1 FROM inodes WHERE id = ?", id).has_value();
}

std::optional<Inode> InodeTable::find(InodeId id, Generation as_of) const {
  require_view(as_of);
  if (const auto found = unsaved_.find(id);
      found != unsaved_.end() && found->second.born <= as_of) {
    return found->second;
  }
  const auto query = [&] {
    return read_first(
        database_.query(
            "SELECT * FROM inodes WHERE id = ?1 AND born <= ?2 AND (died = 0 OR died > ?2)", id,
            as_of),
        read_inode);
  };
  return as_of == kLive ? cache_.find(id, query) : query();
}

Inode InodeTable::get(InodeId id, Generation as_of) const {
  std::optional<Inode> inode = find(id, as_of);
  if (!inode) {
    throw Error(ESTALE, fmt::format("inode {} does not exist", number(id)));
  }
  return *std::move(inode);
}

uint32_t InodeTable::new_tag() {
  std::random_device source;
  return std::uniform_int_distribution<uint32_t>(1, INT32_MAX)(source);
}

void InodeTable::insert(Inode& inode) {
  inode.id = InodeId{counters_.next_inode};
  inode.tag = inode.id == kRootInode ? 0 : tag_;  // The kernel allows the root no other.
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
    put_off(inode);
  }
  tally(old, -1, counters_.totals);
  tally(inode, +1, counters_.totals);
}

void InodeTable::erase(InodeId id) {
  const Inode old = get(id);
  if (!retire_if_frozen(old)) {
    database_.run("DELETE FROM inodes WHERE id = ? AND died = 0", id);
  }
  unsaved_.erase(id);
  cache_.erase(id);
  tally(old, -1, counters_.totals);
}

std::optional<InodeId> InodeTable::next_orphan(InodeId after) const {
  return database_.value<InodeId>(R"(
      SELECT id FROM inodes INDEXED BY orphans
      WHERE links = 0 AND died = 0 AND id > ? ORDER BY id)",
                                  after);
}

void InodeTable::for_each_live(const std::function<void(const Inode&)>& visit) const {
  for (Rows rows = database_.query("SELECT * FROM inodes WHERE died = 0"); rows.next();) {
    const Inode saved = read_inode(rows);
    visit(unsaved_.contains(saved.id) ? unsaved_.at(saved.id) : saved);
  }
}

void InodeTable::write(const Inode& inode) {
  database_.run(R"(
      INSERT OR REPLACE INTO inodes
      VALUES (?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?))",
                inode.id, now(), inode.mode, inode.uid, inode.gid, inode.links, inode.size_bytes,
                inode.mapped_bytes, inode.last_cut, uint64_t{inode.tag} << kTagShift | inode.device,
                inode.parent, inode.atime.seconds, inode.atime.nanoseconds, inode.mtime.seconds,
                inode.mtime.nanoseconds, inode.ctime.seconds, inode.ctime.nanoseconds,
                inode.target);
  database_.count_value(inode.target.size());
  unsaved_.erase(inode.id);
  cache_.put(born_now(inode));
}

void InodeTable::put_off(const Inode& inode) {
  database_.count_put_off_change();
  cache_.put(unsaved_[inode.id] = born_now(inode));
  if (unsaved_.size() >= kMaxUnsaved || !cache_.is_enabled()) {
    save();
  }
}

// These are the columns that change often. No index has any of them.
void InodeTable::save() {
  for (const auto& [id, inode] : unsaved_) {
    database_.run(R"(
        UPDATE inodes SET mode = ?, uid = ?, gid = ?, size_bytes = ?, mapped_bytes = ?, last_cut = ?,
            atime_s = ?, atime_ns = ?, mtime_s = ?, mtime_ns = ?, ctime_s = ?, ctime_ns = ?
        WHERE id = ? AND died = 0)",
                  inode.mode, inode.uid, inode.gid, inode.size_bytes, inode.mapped_bytes,
                  inode.last_cut, inode.atime.seconds, inode.atime.nanoseconds, inode.mtime.seconds,
                  inode.mtime.nanoseconds, inode.ctime.seconds, inode.ctime.nanoseconds, id);
  }
  unsaved_.clear();
}

void InodeTable::clear_cache() noexcept {
  cache_.clear();
  unsaved_.clear();
}

Inode InodeTable::born_now(Inode inode) const {
  inode.born = now();
  return inode;
}

bool InodeTable::retire_if_frozen(const Inode& inode) {
  if (!is_frozen(inode.born)) {
    return false;
  }
  save();
  database_.count_value(inode.target.size());
  return database_.run("UPDATE inodes SET died = ? WHERE id = ? AND died = 0", now(), inode.id) > 0;
}

bool InodeTable::purge(Generation died, Generation born_after, size_t limit) {
  return 0 < database_.run(R"(
      DELETE FROM inodes WHERE (id, died) IN (
          SELECT id, died FROM inodes WHERE died <> 0 AND died = ? AND born > ? LIMIT ?))",
                           died, born_after, limit);
}

}  // namespace dedupfs::store
