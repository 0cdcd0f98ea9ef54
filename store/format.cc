#include "store/format.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/checked_json.h"
#include "store/digest.h"
#include "store/error.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kDeltasFeature = "deltas";
constexpr std::string_view kRemoteFeature = "remote";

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
    if (const std::string name = feature; name != kDeltasFeature && name != kRemoteFeature) {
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

Format decode(const Json& document) {
  refuse_unknown_format(document);
  require_checksum(document);
  const auto has = [features = document.at("features")](std::string_view feature) {
    return std::find(features.begin(), features.end(), std::string(feature)) != features.end();
  };
  const Json& level = document.at("zstd_level");
  if (!level.is_number_unsigned() || level > kMaxZstdLevel) {
    throw Damage("is damaged: its zstd level is out of range");
  }
  return {.volume_id = document.at("volume_id"),
          .chunker = decode_chunker(document.at("chunker")),
          .zstd_level = level,
          .deltas = has(kDeltasFeature),
          .is_remote = has(kRemoteFeature)};
}

}  // namespace

Format new_format() {
  std::array<uint8_t, 16> id{};
  fill_random(id);
  return {.volume_id = to_hex(id), .chunker = chunker::resolve({})};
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

}  // namespace dedupfs::store
