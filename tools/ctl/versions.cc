#include <fmt/core.h>

#include "store/base/subject.h"
#include "tools/common/printable.h"
#include "tools/common/sizes.h"
#include "tools/common/terminal.h"
#include "tools/common/times.h"
#include "tools/control/client.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

Json snapshots_of(Client& client, bool with_sizes) {
  return client.ask({{"verb", "list_snapshots"}, {"with_sizes", with_sizes}}).at("snapshots");
}

}  // namespace

void clone(const Path& source, const Path& destination) {
  const NewName to = locate_new(destination);
  const Location from = locate(source);
  if (!destination.has_filename() && !is_directory(symlink_status(from.path))) {
    throw Error(ENOTDIR, fmt::format("{} ends in a slash, but {} is not a directory",
                                     destination.native(), source.native()));
  }
  const Location& directory = to.directory;
  require_same_volume(from, directory);
  with_subject("cannot clone to " + destination.native(), [&] {
    const auto client = connect_to_mount(directory.mount.mountpoint);
    client->show(from.path, store::Access::kReadOnly);
    client->show(directory.path, store::Access::kReadWrite);
    client->ask({{"verb", "clone"},
                 {"source", from.serial},
                 {"directory", directory.serial},
                 {"name", to.name}});
  });
}

void create_snapshot(const Path& mountpoint, const std::optional<std::string>& name) {
  const Json reply =
      connect_to_mount(mountpoint, store::Access::kReadWrite)
          ->ask({{"verb", "create_snapshot"}, {"name", name ? Json(*name) : Json()}});
  fmt::print("{}\n", printable(reply.at("name").get<std::string>()));
}

void list_snapshots(const Path& mountpoint, bool as_json) {
  Json snapshots = snapshots_of(*connect_to_mount(mountpoint), true);
  for (Json& snapshot : snapshots) {
    snapshot["name"] = printable(snapshot.at("name").get<std::string>());
    snapshot["taken"] = format_utc(snapshot.at("taken_s"));
  }
  if (as_json) {
    fmt::print("{}\n", Json{{"snapshots", snapshots}}.dump(2));
    return;
  }
  constexpr std::string_view kRow = "{:<25}  {:>11}  {:>10}  {:>10}  {}";
  fmt::print("{}\n", bold(fmt::format(kRow, "TAKEN", "FILES", "SIZE", "WOULD FREE", "NAME")));
  for (const Json& snapshot : snapshots) {
    fmt::print("{}\n", fmt::format(kRow, format_local(snapshot.at("taken_s")),
                                   with_commas(snapshot.at("files")),
                                   format_size(snapshot.at("logical_bytes")),
                                   format_size(snapshot.at("exclusive_bytes")),
                                   snapshot.at("name").get<std::string>()));
  }
}

void delete_snapshot(const Path& mountpoint, const std::string& name) {
  connect_to_mount(mountpoint, store::Access::kReadWrite)
      ->ask({{"verb", "delete_snapshot"}, {"name", name}});
}

void prune_snapshots(const Path& mountpoint, const Retention& retention, bool dry_run) {
  if (retention.last == 0 && retention.daily == 0 && retention.weekly == 0) {
    throw std::invalid_argument(
        "that would keep no snapshot: give --keep-last, --keep-daily or --keep-weekly");
  }
  const auto client =
      connect_to_mount(mountpoint, dry_run ? store::Access::kReadOnly : store::Access::kReadWrite);
  const Json snapshots = snapshots_of(*client, false);
  std::vector<int64_t> times;
  for (const Json& snapshot : snapshots) {
    times.push_back(snapshot.at("taken_s"));
  }
  const std::vector<bool> kept = choose_kept(times, retention);
  for (size_t i = 0; i < kept.size(); ++i) {
    if (kept[i]) {
      continue;
    }
    const std::string name = snapshots[i].at("name");
    if (!dry_run) {
      client->ask({{"verb", "delete_snapshot"}, {"name", name}});
    }
    fmt::print("{} {}\n", dry_run ? "would delete" : "deleted", printable(name));
  }
}

}  // namespace dedupfs::tools
