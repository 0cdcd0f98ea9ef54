#pragma once

#include <map>

#include "store/format/format.h"
#include "store/objects/bucket.h"

// What can be changed about a volume after mkfs, by the keys and values that users type. Whatever
// parses throws std::invalid_argument, naming the cause.
namespace dedupfs::tools {

using VolumeSettings = std::map<std::string, std::string>;

struct BucketSetting {
  const char* key;
  const char* type;
  const char* description;
  std::string (*show)(const store::BucketSettings& settings);
  void (*parse)(const std::string& value, store::BucketSettings& settings);
};

std::span<const BucketSetting> bucket_settings();
bool is_bucket_setting(std::string_view key);

// Checks it, and adds it to the others.
void note_setting(const std::string& key, const std::string& value, VolumeSettings& settings);

VolumeSettings settings_of(const store::Format& format);
VolumeSettings settings_of(const store::BucketSettings& bucket);

// Each takes the keys that are its own.
void apply_settings(const VolumeSettings& settings, store::Format& format);
void apply_settings(const VolumeSettings& settings, store::BucketSettings& bucket);

constexpr const char* kNoParityInBucket =
    "a volume in a bucket has no parity: keeping objects from rotting is left to the provider";

// `what` is the option or the key.
int parse_parity(const std::string& value, std::string_view what);
int parse_compression(const std::string& value, std::string_view what);

}  // namespace dedupfs::tools
