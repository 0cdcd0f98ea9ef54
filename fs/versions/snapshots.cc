#include "fs/versions/snapshots.h"

#include <fmt/core.h>

#include <ctime>

#include "fs/tree/directory_edit.h"

namespace dedupfs::fs {
namespace {

std::string free_name_by_time(store::Tables& tables) {
  const time_t now = Timestamp::now().seconds;
  tm utc{};
  ::gmtime_r(&now, &utc);
  std::string stamp(32, '\0');
  stamp.resize(std::strftime(stamp.data(), stamp.size(), "%Y-%m-%dT%H%M%SZ", &utc));
  std::string name = stamp;
  for (int count = 2; tables.snapshots.find(name); ++count) {
    name = fmt::format("{}.{}", stamp, count);
  }
  return name;
}

store::Snapshot freeze(Core& core, const std::function<std::string(store::Tables&)>& choose_name) {
  store::Room room = core.admit();
  core.files().store_all();
  // Writers are held up only for what they have added since.
  const Lock no_writers(core.gate);
  core.files().store_all();
  const store::Transaction transaction = core.write(room);
  if (transaction->counters.generation >= kMaxGenerations) {
    throw Error(ENOSPC, fmt::format("a volume can take no more than {} snapshots and clones",
                                    kMaxGenerations - 1));
  }
  return transaction->snapshots.take(choose_name(*transaction));
}

}  // namespace

store::Snapshot create_snapshot(Core& core, std::optional<std::string> name) {
  if (name && (name->size() > kMaxNameBytes || !is_valid_name(*name))) {
    throw Error(EINVAL, fmt::format("a snapshot's name must be a file name: 1 to {} bytes with no "
                                    "slash, and not . or ..",
                                    kMaxNameBytes));
  }
  store::Snapshot snapshot = freeze(core, [&name](store::Tables& tables) {
    if (name && tables.snapshots.find(*name)) {
      throw Error(EEXIST, fmt::format("there is already a snapshot named '{}'", *name));
    }
    return name ? *name : free_name_by_time(tables);
  });
  core.volume().commit();
  return snapshot;
}

void delete_snapshot(Core& core, std::string_view name) {
  {
    const store::Transaction transaction =
        core.write(core.volume().room_to_free({.rows = Committer::kRowsPerChange}));
    const std::optional<store::Snapshot> snapshot = transaction->snapshots.find(name);
    if (!snapshot) {
      throw Error(ENOENT, fmt::format("there is no snapshot named '{}'", name));
    }
    transaction->snapshots.mark_deleted(*snapshot);
  }
  core.volume().commit();
}

PassingSnapshot::PassingSnapshot(Core& core)
    : core_(core), snapshot_(freeze(core, [](store::Tables&) { return ""; })) {}

PassingSnapshot::~PassingSnapshot() {
  try {
    core_.write(core_.owe())->snapshots.mark_deleted(snapshot_);
  } catch (const std::exception&) {
    return;  // The volume has turned read-only, and the next mount drops it.
  }
}

}  // namespace dedupfs::fs
