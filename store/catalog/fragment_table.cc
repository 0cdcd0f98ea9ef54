#include "store/catalog/fragment_table.h"

#include "store/catalog/inode_table.h"

namespace dedupfs::store {

const Sql FragmentTable::kSchema = R"(
  CREATE TABLE fragmented (
    inode INTEGER, region INTEGER, marked_at_s INTEGER,
    PRIMARY KEY (inode, region)
  ) WITHOUT ROWID)";

void FragmentTable::mark(InodeId inode, uint64_t offset) {
  database_.run("INSERT OR REPLACE INTO fragmented VALUES (?, ?, ?)", inode,
                offset / Fragmented::kRegionBytes, Timestamp::now().seconds);
}

void FragmentTable::erase(const Fragmented& fragmented) {
  database_.run("DELETE FROM fragmented WHERE inode = ? AND region = ?", fragmented.inode,
                fragmented.region);
}

std::optional<Fragmented> FragmentTable::next(const Fragmented& after) const {
  return read_first(
      database_.query(
          "SELECT * FROM fragmented WHERE (inode, region) > (?, ?) ORDER BY inode, region",
          after.inode, after.region),
      [](Rows& row) {
        Fragmented fragmented;
        row.read(fragmented.inode, fragmented.region, fragmented.marked_at_s);
        return fragmented;
      });
}

uint64_t FragmentTable::count() const {
  return database_.value<uint64_t>("SELECT count(*) FROM fragmented").value_or(0);
}

}  // namespace dedupfs::store
