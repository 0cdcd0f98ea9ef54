#include <fmt/core.h>

#include "store/base/duration.h"
#include "tools/common/sizes.h"
#include "tools/common/terminal.h"
#include "tools/control/findings_report.h"
#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kBarWidth = 24;

void print_size(std::string_view label, uint64_t bytes) {
  fmt::print("  {:<22}{:>11}\n", label, format_size(bytes));
}

// Snapshots repeat the live files, which is no saving. What they alone hold counts as if it were
// live. A cause that costs more than it saves, as headers do on a tiny file, has saved nothing.
void print_shares(const Json& figures) {
  const auto figure = [&](const char* key) { return std::max<int64_t>(0, figures.at(key)); };
  const int64_t mapped = figure("logical_bytes") - figure("hole_bytes");
  const std::array<std::pair<const char*, int64_t>, 5> rows = {{
      {"saved by holes", figure("hole_bytes")},
      {"saved by duplicates", std::max<int64_t>(0, mapped - figure("unique_bytes"))},
      {"saved by deltas", figure("saved_by_deltas_bytes")},
      {"saved by compression", figure("saved_by_compression_bytes")},
      {"stored", figure("stored_bytes")},
  }};
  double total = 0;
  for (const auto& [label, bytes] : rows) {
    total += static_cast<double>(bytes);
  }
  for (const auto& [label, bytes] : rows) {
    const double share = total > 0 ? static_cast<double>(bytes) / total : 0;
    fmt::print("  {:<22}{:>11}  {} {:3}%\n", label, format_size(bytes), bar(share, kBarWidth),
               std::llround(100 * share));
  }
}

void print_bucket(const Json& figures) {
  print_size("cached", figures.at("cached_bytes"));
  print_size("still to upload", figures.at("to_upload_bytes"));
  const std::string url = figures.at("remote");
  if (figures.at("remote_is_superseded")) {
    fmt::print("\n{} now belongs to another STORE.\n", url);
    return;
  }
  if (figures.at("remote_is_read_only")) {
    fmt::print("\nThis STORE only reads {}, as it was {} ago.\n", url,
               store::describe_duration(figures.at("remote_copy_age_seconds")));
    return;
  }
  std::string verdict =
      figures.at("remote_is_complete") ? "nothing has changed since" : "lacks the latest changes";
  if (const uint64_t damaged = figures.at("remote_damaged_packs"); damaged > 0) {
    verdict = fmt::format("has {}", counted(damaged, "damaged pack"));
  }
  fmt::print("\nThe last complete copy in {}{} is {} old, and {}.\n", url,
             figures.at("remote_is_encrypted") ? "" : ", which is not encrypted,",
             store::describe_duration(figures.at("remote_copy_age_seconds")), verdict);
  fmt::print("That is what STORE has noted. dedupfs-ctl checkpoint looks at the bucket itself.\n");
  if (const std::string error = figures.at("upload_error"); !error.empty()) {
    fmt::print("Uploading is held up: {}\n", error);
  }
}

void print_mirrors(const Json& mirrors) {
  fmt::print("\n");
  for (const Json& mirror : mirrors) {
    const std::string dest = mirror.at("dest");
    const std::string age = store::describe_duration(mirror.at("age_seconds"));
    if (mirror.at("is_complete")) {
      fmt::print("The mirror in {} is {} old.\n", dest, age);
    } else {
      fmt::print("The mirror in {} was begun {} ago, and restores nothing yet.\n", dest, age);
    }
  }
}

}  // namespace

Json volume_figures(const Json& statistics) {
  const auto total = [&](const char* name) { return statistics.at(name).get<uint64_t>(); };
  // A saving is negative where it costs: for the unused part of a chunk, or a record's header.
  const auto saved = [](uint64_t before, uint64_t after) {
    return static_cast<int64_t>(before - after);
  };
  const uint64_t logical = total("logical_bytes") + total("snapshot_logical_bytes");
  const uint64_t mapped = total("mapped_bytes") + total("snapshot_mapped_bytes");
  Json figures = {
      {"files", total("files")},
      {"directories", total("directories")},
      {"snapshots", total("snapshots")},
      {"chunks", total("chunks")},
      {"delta_chunks", total("delta_chunks")},
      {"packs", total("packs")},
      {"logical_bytes", total("logical_bytes")},
      {"snapshot_logical_bytes", total("snapshot_logical_bytes")},
      {"hole_bytes", total("logical_bytes") - total("mapped_bytes")},
      {"unique_bytes", total("unique_bytes")},
      {"stored_bytes", total("stored_bytes")},
      {"reclaimable_bytes", total("record_bytes") - total("stored_bytes")},
      {"catalog_bytes", total("catalog_bytes")},
      {"backup_bytes", total("backup_bytes")},
      {"parity_bytes", total("parity_bytes")},
      {"healed_bytes", total("healed_bytes")},
      {"last_healed_time_seconds", total("last_healed_time_seconds")},
      {"disk_bytes", total("disk_bytes")},
      {"saved_by_holes_bytes", saved(logical, mapped)},
      {"saved_by_duplicates_bytes", saved(mapped, total("unique_bytes"))},
      {"saved_by_deltas_bytes", saved(total("delta_unique_bytes"), total("delta_stored_bytes"))},
      {"saved_by_compression_bytes", saved(total("unique_bytes") - total("delta_unique_bytes"),
                                           total("stored_bytes") - total("delta_stored_bytes"))},
  };
  figures.update(statistics.value("bucket", Json::object()));
  if (statistics.contains("mirrors")) {
    figures["mirrors"] = statistics.at("mirrors");
  }
  return figures;
}

void print_volume_report(const Json& figures, bool is_estimate) {
  const auto figure = [&](const char* name) { return figures.at(name).get<uint64_t>(); };
  const uint64_t written = figure("logical_bytes");
  const bool is_remote = figures.contains("remote");
  const uint64_t taken = figure(is_remote ? "remote_bytes" : "disk_bytes");
  std::string headline = fmt::format("{} in {}", format_size(figure("logical_bytes")),
                                     counted(figure("files"), "file"));
  headline += fmt::format(" {} {} {}", is_estimate ? "would take" : "takes", format_size(taken),
                          is_remote ? "in its bucket" : "on disk");
  if (written > taken && taken > 0) {
    headline += fmt::format(": {:.1f} times less",
                            static_cast<double>(written) / static_cast<double>(taken));
  }
  fmt::print("{}\n", bold(headline));
  if (figure("snapshots") > 0) {
    fmt::print("That room also holds {}, with {} of files in all.\n",
               counted(figure("snapshots"), "snapshot"),
               format_size(figure("snapshot_logical_bytes")));
  }
  fmt::print("\n");
  print_shares(figures);
  fmt::print("\n");
  print_size("reclaimable", figure("reclaimable_bytes"));
  print_size("catalog", figure("catalog_bytes"));
  print_size("spare catalog copies", figure("backup_bytes"));
  if (!is_remote) {
    print_size("parity", figure("parity_bytes"));
  }
  const uint64_t packs = is_remote ? figure("to_upload_bytes") + figure("cached_bytes")
                                   : figure("stored_bytes") + figure("reclaimable_bytes");
  const uint64_t named =
      figure("backup_bytes") + figure("catalog_bytes") + figure("parity_bytes") + packs;
  print_size("reserve and other", figure("disk_bytes") - std::min(figure("disk_bytes"), named));
  if (is_remote) {
    print_bucket(figures);
  }
  if (!figures.value("mirrors", Json()).empty()) {
    print_mirrors(figures.at("mirrors"));
  }
  if (const std::string healing = describe_healing(figures); !healing.empty()) {
    fmt::print("\n{}\n", healing);
  }
}

}  // namespace dedupfs::tools
