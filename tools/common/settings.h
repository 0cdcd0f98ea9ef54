#pragma once

#include <map>

#include "store/format/format.h"

// What can be changed about a volume after mkfs, by the keys and values that users type.
namespace dedupfs::tools {

using VolumeSettings = std::map<std::string, std::string>;

VolumeSettings settings_of(const store::Format& format);

// These throw std::invalid_argument, naming the cause. `what` is the option or the key.
void apply_settings(const VolumeSettings& settings, store::Format& format);
int parse_compression(const std::string& value, std::string_view what);

}  // namespace dedupfs::tools
