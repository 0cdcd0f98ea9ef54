#pragma once

#include <map>
#include <optional>
#include <string>

#include "chunker/params.h"
#include "store/disk/layout.h"

namespace dedupfs::store {

constexpr int kFormatVersion = 1;
constexpr int kMaxZstdLevel = 19;
constexpr int kDefaultParityPercent = 2;
constexpr int kMaxParityPercent = 50;

// What a release that lacks a feature may do with a volume that has it.
enum class FeatureKind {
  kOptional,    // anything
  kForWriting,  // only read it
  kRequired     // nothing
};
using Features = std::map<std::string, FeatureKind>;

// Copies of the catalog may hold only what changed.
constexpr const char* kChainsFeature = "catalog_chains";

// The last repair has marked packs that must not be reclaimed.
constexpr const char* kKeptPacksFeature = "kept_packs";

// Only in the log of a mirror, whose catalog may name packs for which others stand in.
constexpr const char* kMirrorFeature = "mirror";

// Packs have parity files beside them. It is not for a volume in a bucket.
constexpr const char* kParityFeature = "parity";

// This STORE is not the owner of the volume's bucket. No release ever has this feature for writing.
constexpr const char* kReadOnlyFeature = "attached_read_only";

// The content of format.json.
struct Format {
  bool is_attached_read_only() const { return features.contains(kReadOnlyFeature); }

  // In percent; none without that feature.
  std::optional<int> parity() const {
    return features.contains(kParityFeature) ? std::optional(parity_percent) : std::nullopt;
  }
  void set_parity(int percent) {
    features[kParityFeature] = FeatureKind::kOptional;
    parity_percent = percent;
  }

  std::string volume_id;
  chunker::Params chunker;
  int zstd_level = 3;  // 0 for no compression
  bool deltas = true;
  bool is_remote = false;  // whether the packs go to a bucket

  // Those beside `deltas` and `remote`, and the keys that they have added, as a JSON object.
  Features features;
  int parity_percent = kDefaultParityPercent;
  std::string other_keys = "{}";

  bool operator==(const Format&) const = default;
};

// What mkfs gives every volume, and what an upgrade adds.
Features default_features();

// The default settings, with a fresh volume id.
Format new_format();

std::string encode_format(const Format& format);

// Throws Damage if the text fails its checksum, and ENOTSUP, naming it, for a version or a
// required feature that this release does not know.
Format decode_format(std::string_view text);

Format read_format(Disk& disk, const Layout& layout);

// Durable on return. The spare goes first, so that it never lacks a feature.
void write_format(Disk& disk, const Layout& layout, const Format& format);

// Throws EROFS, naming it, if this release lacks a feature for writing.
void require_writable(const Format& format, const Layout& layout);

}  // namespace dedupfs::store
