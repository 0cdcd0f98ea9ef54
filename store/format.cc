#include "store/format.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "store/digest.h"
#include "store/error.h"

namespace dedupfs::store {
namespace {

using Json = nlohmann::json;

constexpr size_t kMaxTextBytes = 64 * kKiB;
constexpr int kMaxDepth = 8;
constexpr std::string_view kDeltasFeature = "deltas";

std::string checksum_of(Json document) {
  document.erase("checksum");
  return to_hex(sha256(as_bytes(document.dump())));
}

Json parse(std::string_view text) {
  if (text.size() > kMaxTextBytes) {
    throw Damage("is damaged: it is too large");
  }
  return Json::parse(text, [](int depth, Json::parse_event_t, Json&) {
    if (depth > kMaxDepth) {
      throw Damage("is damaged: it nests too deeply");
    }
    return true;
  });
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
    if (feature.get<std::string>() != kDeltasFeature) {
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
  if (document.at("checksum") != checksum_of(document)) {
    throw Damage("is damaged: it fails its checksum");
  }
  const Json& level = document.at("zstd_level");
  if (!level.is_number_unsigned() || level > kMaxZstdLevel) {
    throw Damage("is damaged: its zstd level is out of range");
  }
  return {.volume_id = document.at("volume_id"),
          .chunker = decode_chunker(document.at("chunker")),
          .zstd_level = level,
          .deltas = !document.at("features").empty()};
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
  for (const auto& [name, value] : chunker::to_fields(format.chunker)) {
    document["chunker"][name] = std::visit([](const auto& held) { return Json(held); }, value);
  }
  document["checksum"] = checksum_of(document);
  return document.dump(2) + '\n';
}

Format decode_format(std::string_view text) {
  try {
    return decode(parse(text));
  } catch (const Json::exception& error) {
    throw Damage(fmt::format("is damaged: {}", error.what()));
  } catch (const std::invalid_argument& error) {
    throw Error(ENOTSUP, fmt::format("names a chunker that this release lacks: {}", error.what()));
  }
}

Format read_format(Disk& disk, const Layout& layout) {
  const Bytes text = File(disk, layout.format(), O_RDONLY).read(0, kMaxTextBytes + 1);
  try {
    return decode_format(as_text(text));
  } catch (const Damage& damage) {
    throw Damage(fmt::format("{} {}", layout.format().native(), damage.what()));
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("{} {}", layout.root.native(), error.what()));
  }
}

}  // namespace dedupfs::store
