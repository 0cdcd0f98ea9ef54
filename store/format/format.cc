#include "store/format/format.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/format/checked_json.h"

namespace dedupfs::store {
namespace {

constexpr const char* kDeltasFeature = "deltas";
constexpr const char* kRemoteFeature = "remote";

// The first release knows only the list of required features. So while there is a list of those for
// writing, its name is in that one.
constexpr const char* kWriteFeatures = "write_features";
constexpr std::array<const char*, 3> kListOfKind = {"optional_features", kWriteFeatures,
                                                    "features"};

bool is_known(const std::string& feature) {
  return feature == kDeltasFeature || feature == kRemoteFeature || feature == kWriteFeatures ||
         feature == kKeptPacksFeature || feature == kMirrorFeature ||
         default_features().contains(feature);
}

// Comes before the checksum, since a later format may compute that another way.
void refuse_unknown_format(const Json& document) {
  const Json& version = document.at("version");
  if (!version.is_number_integer()) {
    throw Damage("is damaged: its version is not a number");
  }
  if (version != kFormatVersion) {
    throw Error(ENOTSUP, fmt::format("has format version {}, and this release reads version {}",
                                     version.dump(), kFormatVersion));
  }
  for (const Json& feature : document.at("features")) {
    if (!is_known(feature)) {
      throw Error(ENOTSUP,
                  fmt::format("needs the feature {}, which this release lacks", feature.dump()));
    }
  }
}

chunker::Params decode_chunker(const Json& object) {
  chunker::Fields fields;
  for (const auto& [name, value] : object.items()) {
    if (value.is_number_unsigned()) {
      fields[name] = value.get<uint64_t>();
    } else {
      fields[name] = value.get<std::string>();
    }
  }
  return chunker::from_fields(fields);
}

Format decode(Json document) {
  refuse_unknown_format(document);
  require_checksum(document);
  const auto take = [&document](const char* key) {
    Json value = document.at(key);
    document.erase(key);
    return value;
  };
  const Json level = take("zstd_level");
  if (!level.is_number_unsigned() || level > kMaxZstdLevel) {
    throw Damage("is damaged: its zstd level is out of range");
  }
  Format format{take("volume_id"), decode_chunker(take("chunker")), level};
  for (size_t kind = 0; kind < kListOfKind.size(); ++kind) {
    for (const Json& name :
         document.contains(kListOfKind[kind]) ? take(kListOfKind[kind]) : Json()) {
      format.features[name] = static_cast<FeatureKind>(kind);
    }
  }
  format.deltas = format.features.erase(kDeltasFeature) > 0;
  format.is_remote = format.features.erase(kRemoteFeature) > 0;
  format.features.erase(kWriteFeatures);
  if (format.parity()) {
    const Json percent = take("parity_percent");
    if (!percent.is_number_unsigned() || percent > kMaxParityPercent) {
      throw Damage("is damaged: its parity is out of range");
    }
    format.parity_percent = percent;
  }
  take("version");
  take("checksum");
  format.other_keys = document.dump();
  return format;
}

}  // namespace

Features default_features() {
  return {{kChainsFeature, FeatureKind::kRequired}, {kParityFeature, FeatureKind::kOptional}};
}

Format new_format() {
  // What `chunker::resolve` takes a third of a second to find for the default settings.
  chunker::Params chunker;
  chunker.threshold = 112'104;
  chunker.sum.map = chunker::MapKind::kOrd;
  return {.volume_id = random_hex(16), .chunker = chunker, .features = default_features()};
}

std::string encode_format(const Format& format) {
  Json document = {{"version", kFormatVersion},
                   {"features", Json::array()},
                   {"volume_id", format.volume_id},
                   {"zstd_level", format.zstd_level}};
  if (format.deltas) {
    document["features"].push_back(kDeltasFeature);
  }
  if (format.is_remote) {
    document["features"].push_back(kRemoteFeature);
  }
  for (const auto& [name, kind] : format.features) {
    document[kListOfKind.at(static_cast<size_t>(kind))].push_back(name);
  }
  if (document.contains(kWriteFeatures)) {
    document["features"].push_back(kWriteFeatures);
  }
  if (format.parity()) {
    document["parity_percent"] = format.parity_percent;
  }
  document.update(Json::parse(format.other_keys));
  for (const auto& [name, value] : chunker::to_fields(format.chunker)) {
    document["chunker"][name] = std::visit([](const auto& held) { return Json(held); }, value);
  }
  return dump_with_checksum(document);
}

Format decode_format(std::string_view text) {
  try {
    return decode(parse_small_json(text));
  } catch (const Json::exception& error) {
    throw Damage(fmt::format("is damaged: {}", error.what()));
  } catch (const std::invalid_argument& error) {
    throw Error(ENOTSUP, fmt::format("names a chunker that this release lacks: {}", error.what()));
  }
}

Format read_format(Disk& disk, const Layout& layout) {
  const Bytes text = File(disk, layout.format(), O_RDONLY).read(0, kMaxJsonBytes + 1);
  try {
    return decode_format(as_text(text));
  } catch (const Damage& damage) {
    throw Damage(fmt::format("{} {}", layout.format().native(), damage.what()));
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("{} {}", layout.root.native(), error.what()));
  }
}

void write_format(Disk& disk, const Layout& layout, const Format& format) {
  const std::string text = encode_format(format);
  make_directory_durably(disk, layout.backups());
  replace_file(disk, layout.spare_format(), as_bytes(text));
  replace_file(disk, layout.format(), as_bytes(text));
}

void require_writable(const Format& format, const Layout& layout) {
  if (format.is_attached_read_only()) {
    throw Error(EROFS, fmt::format("{} was attached with --read-only, and takes no changes",
                                   layout.root.native()));
  }
  for (const auto& [name, kind] : format.features) {
    if (kind == FeatureKind::kForWriting && !is_known(name)) {
      throw Error(EROFS, fmt::format("{} can only be mounted with -o ro: all else needs the "
                                     "feature {}, which this release lacks",
                                     layout.root.native(), Json(name).dump()));
    }
  }
}

}  // namespace dedupfs::store
