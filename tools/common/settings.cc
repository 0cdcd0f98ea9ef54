#include "tools/common/settings.h"

#include <fmt/core.h>

namespace dedupfs::tools {

VolumeSettings settings_of(const store::Format& format) {
  return {
      {"compression", format.zstd_level == 0 ? "none" : fmt::format("zstd:{}", format.zstd_level)}};
}

void apply_settings(const VolumeSettings& settings, store::Format& format) {
  for (const auto& [key, value] : settings) {
    if (key != "compression") {
      throw std::invalid_argument(
          fmt::format("there is no setting '{}'; there is compression", key));
    }
    format.zstd_level = parse_compression(value, key);
  }
}

int parse_compression(const std::string& value, std::string_view what) {
  for (int level = 0; level <= store::kMaxZstdLevel; ++level) {
    if (value == settings_of({.zstd_level = level}).at("compression") ||
        (value == "zstd" && level == store::Format().zstd_level)) {
      return level;
    }
  }
  throw std::invalid_argument(
      fmt::format("{} must be none, zstd, or zstd:LEVEL with a level from 1 to {}, not '{}'", what,
                  store::kMaxZstdLevel, value));
}

}  // namespace dedupfs::tools
