#include "tools/common/settings.h"

#include <fmt/core.h>
#include <strings.h>

#include <algorithm>

#include "tools/common/printable.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

using store::BucketSettings;

constexpr const char* kCompression = "compression";
constexpr const char* kParity = "parity";
constexpr size_t kMaxSettingBytes = 256;

// Slower than this, a server would take the transfers for stalled.
constexpr uint64_t kLeastBytesPerSecond = 16 * kKiB;

void require_setting(bool holds, std::string_view rule, const std::string& value) {
  if (!holds || value.size() > kMaxSettingBytes) {
    throw std::invalid_argument(
        fmt::format("{}, not '{}'", rule, value.substr(0, kMaxSettingBytes)));
  }
}

bool is_word(const std::string& value) {
  return std::all_of(value.begin(), value.end(), [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  });
}

void parse_profile(const std::string& value, BucketSettings& settings) {
  require_setting(printable(value) == value, "profile must be a name in plain text", value);
  settings.profile = value;
}

void parse_region(const std::string& value, BucketSettings& settings) {
  require_setting(is_word(value), "region must be a name such as eu-west-1", value);
  settings.region = value;
}

void parse_storage_class(const std::string& value, BucketSettings& settings) {
  require_setting(is_word(value), "storage_class must be a name such as STANDARD_IA", value);
  require_setting(::strcasecmp(value.c_str(), "GLACIER") != 0 &&
                      ::strcasecmp(value.c_str(), "DEEP_ARCHIVE") != 0,
                  "storage_class must be one that can be read at once", value);
  settings.storage_class = value;
}

void parse_addressing(const std::string& value, BucketSettings& settings) {
  require_setting(value == "path" || value == "virtual", "addressing must be path or virtual",
                  value);
  settings.is_virtual_host = value == "virtual";
}

void parse_bwlimit(const std::string& value, BucketSettings& settings) {
  constexpr std::string_view kRule =
      "bwlimit must be none, or at least 16K bytes a second, as in 2M";
  try {
    settings.bytes_per_second = value == "none" ? 0 : parse_size(value);
  } catch (const std::invalid_argument&) {
    require_setting(false, kRule, value);
  }
  require_setting(
      settings.bytes_per_second == 0 || settings.bytes_per_second >= kLeastBytesPerSecond, kRule,
      value);
}

std::string show_addressing(const BucketSettings& settings) {
  return settings.is_virtual_host ? "virtual" : "path";
}

std::string show_bwlimit(const BucketSettings& settings) {
  const uint64_t rate = settings.bytes_per_second;
  for (const auto& [unit, letter] : {std::pair{kGiB, 'G'}, {kMiB, 'M'}, {kKiB, 'K'}}) {
    if (rate > 0 && rate % unit == 0) {
      return fmt::format("{}{}", rate / unit, letter);
    }
  }
  return rate == 0 ? "none" : std::to_string(rate);
}

template <std::string BucketSettings::*kMember>
std::string show_text(const BucketSettings& settings) {
  return settings.*kMember;
}

constexpr auto kBucketSettings = std::to_array<BucketSetting>({
    {"profile", "NAME", "The AWS profile that has the keys", show_text<&BucketSettings::profile>,
     parse_profile},
    {"region", "NAME", "The bucket's region", show_text<&BucketSettings::region>, parse_region},
    {"storage_class", "NAME", "The storage class of new packs",
     show_text<&BucketSettings::storage_class>, parse_storage_class},
    {"addressing", "path|virtual", "Whether the bucket's name goes in the path or the host name",
     show_addressing, parse_addressing},
    {"bwlimit", "RATE", "The most bytes a second, in each direction", show_bwlimit, parse_bwlimit},
});

}  // namespace

std::span<const BucketSetting> bucket_settings() { return kBucketSettings; }

bool is_bucket_setting(std::string_view key) {
  return std::any_of(kBucketSettings.begin(), kBucketSettings.end(),
                     [&](const BucketSetting& setting) { return setting.key == key; });
}

void note_setting(const std::string& key, const std::string& value, VolumeSettings& settings) {
  if (key != kCompression && key != kParity && !is_bucket_setting(key)) {
    std::string known = fmt::format("{}, {}", kCompression, kParity);
    for (const BucketSetting& setting : kBucketSettings) {
      known += fmt::format(", {}", setting.key);
    }
    throw std::invalid_argument(fmt::format("there is no setting '{}'; there are {}", key, known));
  }
  store::Format format;
  BucketSettings bucket;
  apply_settings({{key, value}}, format);
  apply_settings({{key, value}}, bucket);
  settings[key] = value;
}

VolumeSettings settings_of(const store::Format& format) {
  VolumeSettings settings = {
      {kCompression, format.zstd_level == 0 ? "none" : fmt::format("zstd:{}", format.zstd_level)}};
  if (!format.is_remote) {
    settings[kParity] = format.parity() > 0 ? std::to_string(format.parity_percent) : "none";
  }
  return settings;
}

VolumeSettings settings_of(const BucketSettings& bucket) {
  VolumeSettings settings;
  for (const BucketSetting& setting : kBucketSettings) {
    settings[setting.key] = setting.show(bucket);
  }
  return settings;
}

void apply_settings(const VolumeSettings& settings, store::Format& format) {
  if (const auto found = settings.find(kCompression); found != settings.end()) {
    format.zstd_level = parse_compression(found->second, kCompression);
  }
  if (const auto found = settings.find(kParity); found != settings.end()) {
    format.set_parity(parse_parity(found->second, kParity));
  }
}

void apply_settings(const VolumeSettings& settings, BucketSettings& bucket) {
  for (const BucketSetting& setting : kBucketSettings) {
    if (const auto found = settings.find(setting.key); found != settings.end()) {
      setting.parse(found->second, bucket);
    }
  }
}

int parse_parity(const std::string& value, std::string_view what) {
  for (int percent = 0; percent <= store::kMaxParityPercent; ++percent) {
    if (value == std::to_string(percent) || value == fmt::format("{}%", percent) ||
        value == "none") {
      return percent;
    }
  }
  throw std::invalid_argument(
      fmt::format("{} must be none, or a whole percentage up to {}, not '{}'", what,
                  store::kMaxParityPercent, value.substr(0, kMaxSettingBytes)));
}

int parse_compression(const std::string& value, std::string_view what) {
  for (int level = 0; level <= store::kMaxZstdLevel; ++level) {
    if (value == settings_of(store::Format{.zstd_level = level}).at(kCompression) ||
        (value == "zstd" && level == store::Format().zstd_level)) {
      return level;
    }
  }
  throw std::invalid_argument(
      fmt::format("{} must be none, zstd, or zstd:LEVEL with a level from 1 to {}, not '{}'", what,
                  store::kMaxZstdLevel, value));
}

}  // namespace dedupfs::tools
