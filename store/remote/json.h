#pragma once

#include "store/format/checked_json.h"
#include "store/remote/state.h"

// How the parts that remote.json and log entries share are spelled. Reading throws Json::exception
// or Damage.
namespace dedupfs::store {

void to_json(Json& json, const Stamp& stamp);
void from_json(const Json& json, Stamp& stamp);

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(BucketCopy, stamp, commit, taken_s, size_bytes)

Json encode_key(const std::optional<WrappedKey>& key);
std::optional<WrappedKey> decode_key(const Json& json);

}  // namespace dedupfs::store
