#include <fmt/core.h>

#include <algorithm>

#include "tools/common/printable.h"
#include "tools/common/sizes.h"
#include "tools/common/terminal.h"
#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kUsageBarWidth = 20;

uint64_t stored_bytes_of(const Json& usage) {
  return usage.at("exclusive_bytes").get<uint64_t>() + usage.at("shared_bytes").get<uint64_t>();
}

void add_below(const Path& path, unsigned depth, std::vector<Path>& paths, const Log& log) {
  paths.push_back(path);
  std::error_code failure;
  if (depth == 0 || !is_directory(symlink_status(path, failure))) {
    return;
  }
  for (const auto& entry : std::filesystem::directory_iterator(path, failure)) {
    add_below(entry.path(), depth - 1, paths, log);
  }
  if (failure) {
    log(fmt::format("cannot list {}: {}", path.native(), failure.message()));
  }
}

}  // namespace

Json usage_figures(const std::vector<Path>& paths) {
  const Location first = locate(paths.front());
  // The snapshots lie below the mount point, but not in it.
  std::vector<Path> live;
  std::vector<Path> frozen;
  for (const Path& path : paths) {
    const Location location = locate(path);
    require_same_volume(first, location);
    const bool is_frozen = is_within(location.path, location.mount.mountpoint / ".snapshots");
    (is_frozen ? frozen : live).push_back(location.path);
  }
  const auto client = connect_to_mount(first.mount.mountpoint);
  Json nodes = Json::array();
  for (const std::vector<Path>& group : {live, frozen}) {
    for (const Path& path : outermost(group)) {
      nodes.push_back(locate(path).serial);
      client->show(path, store::Access::kReadOnly);
    }
  }
  return client->ask({{"verb", "usage"}, {"nodes", nodes}});
}

void print_usage_report(const Json& figures) {
  fmt::print("{}\n\n", bold(fmt::format("{} in {}", format_size(figures.at("logical_bytes")),
                                        counted(figures.at("files"), "file"))));
  fmt::print("  exclusive {:>11}  stored bytes that deleting would free\n",
             format_size(figures.at("exclusive_bytes")));
  fmt::print("  shared    {:>11}  stored bytes that other files or snapshots need too\n",
             format_size(figures.at("shared_bytes")));
}

Json breakdown_figures(const std::vector<Path>& paths, unsigned depth, size_t top, const Log& log) {
  const Location first = locate(paths.front());
  const auto client = connect_to_mount(first.mount.mountpoint);
  std::vector<Path> listed;
  for (const Path& path : paths) {
    const size_t own = listed.size();
    add_below(path, depth, listed, log);
    // The report has its own line for the paths together.
    if (paths.size() == 1 && listed.size() > 1) {
      listed.erase(listed.begin() + own);
    }
  }
  std::vector<Json> entries;
  for (const Path& path : listed) {
    try {
      Json entry = {{"path", printable(path.native())}};
      const Location location = locate(path);
      require_same_volume(first, location);
      client->show(location.path, store::Access::kReadOnly);
      entry.update(client->ask({{"verb", "usage"}, {"nodes", Json::array({location.serial})}}));
      entries.push_back(std::move(entry));
    } catch (const Error& error) {
      if (error.code() == EPERM) {
        throw;
      }
      log(error.what());
    }
  }
  const auto freeing = [](const Json& entry) {
    return std::pair(entry.at("exclusive_bytes").get<uint64_t>(), stored_bytes_of(entry));
  };
  std::sort(entries.begin(), entries.end(), [&](const Json& a, const Json& b) {
    return freeing(a) != freeing(b) ? freeing(a) > freeing(b) : a.at("path") < b.at("path");
  });
  entries.resize(std::min(entries.size(), top));
  return entries;
}

void print_breakdown(const Json& entries) {
  double largest = 1;
  for (const Json& entry : entries) {
    largest = std::max(largest, static_cast<double>(stored_bytes_of(entry)));
  }
  fmt::print("\n{}\n", bold(fmt::format("{:>11} {:>11} {:>11}  {:<{}}  {}", "SIZE", "EXCLUSIVE #",
                                        "SHARED -", "", kUsageBarWidth, "PATH")));
  for (const Json& entry : entries) {
    const uint64_t exclusive = entry.at("exclusive_bytes");
    const uint64_t shared = entry.at("shared_bytes");
    fmt::print("{:>11} {:>11} {:>11}  {}  {}\n", format_size(entry.at("logical_bytes")),
               format_size(exclusive), format_size(shared),
               bar(static_cast<double>(exclusive) / largest, kUsageBarWidth,
                   static_cast<double>(shared) / largest),
               entry.at("path").get<std::string>());
  }
}

}  // namespace dedupfs::tools
