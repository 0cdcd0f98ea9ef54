#include <fmt/core.h>

#include <map>

#include "tools/common/printable.h"
#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

std::string_view meaning_of(std::string_view key) {
  static const std::map<std::string_view, std::string_view> meanings = {
      {"files", "Regular files; hard links count once."},
      {"directories", "Directories."},
      {"snapshots", "Snapshots."},
      {"chunks", "Chunks."},
      {"delta_chunks", "Chunks that are stored as the difference from another."},
      {"packs", "Pack files."},
      {"logical_bytes", "The sizes of the files."},
      {"snapshot_logical_bytes", "The sizes of the files, summed over the snapshots."},
      {"hole_bytes", "The part of the live files that is holes."},
      {"unique_bytes", "The chunks in use, before compression."},
      {"stored_bytes", "The records of the chunks in use, and of their bases."},
      {"reclaimable_bytes", "Records that nothing needs."},
      {"catalog_bytes", "The catalog."},
      {"backup_bytes", "The spare copies of the catalog."},
      {"parity_bytes", "The packs' parity."},
      {"healed_bytes", "Damage that parity or a spare copy has mended, over the volume's life."},
      {"last_healed_time_seconds", "When that last happened, since 1970; 0 if it never has."},
      {"disk_bytes", "All that STORE takes on disk."},
      {"saved_by_holes_bytes", "Zeros, which are not stored."},
      {"saved_by_duplicates_bytes", "Repeats of stored chunks."},
      {"saved_by_deltas_bytes", "What storing chunks as differences saves."},
      {"saved_by_compression_bytes", "What compressing the other chunks saves."},
      {"remote_bytes", "The packs in the bucket, once all are uploaded."},
      {"to_upload_bytes", "The packs that the bucket lacks."},
      {"cached_bytes", "The cache of the bucket's packs."},
      {"remote_copy_age_seconds", "The age of the last complete copy in the bucket."},
      {"remote_damaged_packs", "Packs in use that were found damaged in the bucket."},
      {"remote_is_complete", "1 if the bucket holds every change, with no known damage."},
      {"remote_is_encrypted", "1 if the bucket is encrypted."},
      {"remote_is_read_only", "1 if this STORE was attached only to read the volume."},
      {"remote_is_superseded", "1 if another STORE has attached the volume."},
      {"mirror_age_seconds", "The age of the mirror's newest state, or else of its first run."},
      {"mirror_is_complete", "1 if a run has ended, so that the mirror restores the volume."},
      {"exclusive_bytes", "Stored bytes that deleting the paths would free."},
      {"shared_bytes", "Stored bytes that the paths use, and that would stay."},
  };
  return meanings.at(key);
}

// The text is printable already, so it has no newline.
std::string label_value(const std::string& text) {
  std::string value;
  for (const char letter : text) {
    if (letter == '"' || letter == '\\') {
      value += '\\';
    }
    value += letter;
  }
  return value;
}

// Without a label of their own, the series of paths would be taken for the whole volume's.
std::string labels_for(const std::string& store, const std::vector<Path>& paths) {
  std::string joined;
  for (const Path& path : paths) {
    joined.append(joined.empty() ? "" : ":").append(printable(locate(path).path.native()));
  }
  return fmt::format(R"(store="{}"{})", label_value(store),
                     paths.empty() ? "" : fmt::format(R"(,path="{}")", label_value(joined)));
}

void print_heading(const std::string& name) {
  fmt::print("# HELP dedupfs_{} {}\n", name, meaning_of(name));
  fmt::print("# TYPE dedupfs_{} gauge\n", name);
}

void print_sample(const std::string& name, const std::string& labels, const Json& value) {
  const Json number = value.is_boolean() ? Json(value.get<bool>() ? 1 : 0) : value;
  fmt::print("dedupfs_{}{{{}}} {}\n", name, labels, number.dump());
}

}  // namespace

void print_prometheus(const Json& figures, const std::vector<Path>& paths) {
  const std::string labels = labels_for(figures.at("store"), paths);
  for (const auto& [key, value] : figures.items()) {
    if (value.is_number() || value.is_boolean()) {
      print_heading(key);
      print_sample(key, labels, value);
    }
  }
  if (figures.value("mirrors", Json()).empty()) {
    return;
  }
  for (const std::string key : {"age_seconds", "is_complete"}) {
    print_heading("mirror_" + key);
    for (const Json& mirror : figures.at("mirrors")) {
      print_sample("mirror_" + key,
                   fmt::format(R"({},dest="{}")", labels, label_value(mirror.at("dest"))),
                   mirror.at(key));
    }
  }
}

}  // namespace dedupfs::tools
