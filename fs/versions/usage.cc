#include "fs/versions/usage.h"

#include "fs/walk.h"
#include "store/reclaim/release_tally.h"

namespace dedupfs::fs {
namespace {

class UsageMeter {
 public:
  UsageMeter(Core& core, store::Progress& progress) : core_(core), progress_(progress) {}

  void add(const Attributes& file) {
    const int64_t names_seen = file.inode.links == 1 ? 1 : count_name(file.node);
    const bool loses_last_name = names_seen == file.inode.links;
    if (names_seen == 1) {
      ++usage_.files;
      usage_.logical_bytes += file.inode.size_bytes;
    } else if (!loses_last_name) {
      return;
    }
    for_each_extent(core_, file.node, progress_, [&](const store::Extent& extent) {
      tally_.add(extent.chunk, loses_last_name && loses_last_viewer(file.node.inode, extent));
    });
  }

  Usage finish() {
    const store::ReleaseTally::Result result = tally_.finish();
    usage_.exclusive_bytes = result.freed_bytes;
    usage_.shared_bytes = result.kept_bytes;
    return usage_;
  }

 private:
  int64_t count_name(Node node) {
    return count_of(scratch_.change(
        "INSERT INTO names VALUES (?, 1) ON CONFLICT DO UPDATE SET seen = seen + 1 RETURNING seen",
        node.serial()));
  }

  static int64_t count_of(store::Rows rows) { return rows.next() ? rows.take<int64_t>() : 0; }

  // An extent stays as long as the live volume or any snapshot has it.
  bool loses_last_viewer(InodeId inode, const store::Extent& extent) {
    const int64_t viewers = core_.read()->snapshots.count_viewers(extent.born, extent.died);
    return viewers == 1 || viewers == count_of(scratch_.change(R"(
        INSERT INTO views VALUES (?, ?, ?, 1)
        ON CONFLICT DO UPDATE SET seen = seen + 1 RETURNING seen)",
                                                               inode, extent.died, extent.offset));
  }

  Core& core_;
  store::Progress& progress_;
  Usage usage_;
  store::ReleaseTally tally_{core_.volume(), progress_};
  store::Database scratch_{R"(
      CREATE TABLE names (node INTEGER PRIMARY KEY, seen INTEGER);
      CREATE TABLE views (
        inode INTEGER, died INTEGER, offset INTEGER, seen INTEGER,
        PRIMARY KEY (inode, died, offset)
      ) WITHOUT ROWID)"};
};

}  // namespace

Usage measure_usage(Core& core, const std::vector<Node>& nodes, store::Progress& progress) {
  UsageMeter meter(core, progress);
  for (const Node node : nodes) {
    walk(core, node, progress, [&](const Visit& visit) {
      if (visit.attributes.inode.is_regular()) {
        meter.add(visit.attributes);
      }
    });
  }
  return meter.finish();
}

uint64_t exclusive_bytes_of(Core& core, Generation snapshot, store::Progress& progress) {
  store::ReleaseTally tally(core.volume(), progress);
  tally.add_snapshot(snapshot);
  return tally.finish().freed_bytes;
}

}  // namespace dedupfs::fs
