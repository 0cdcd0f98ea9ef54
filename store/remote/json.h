#pragma once

#include "store/format/checked_json.h"
#include "store/remote/state.h"

// How the parts that remote.json and log entries share are spelled. Reading throws Json::exception
// or Damage.
namespace dedupfs::store {

void to_json(Json& json, const Stamp& stamp);
void from_json(const Json& json, Stamp& stamp);

void to_json(Json& json, const CopyFile& file);
void from_json(const Json& json, CopyFile& file);

void to_json(Json& json, const BucketCopy& copy);
void from_json(const Json& json, BucketCopy& copy);

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(BucketSettings, profile, region, storage_class, is_virtual_host,
                                   bytes_per_second)

// As the key `mirror` of that object, which is left out if there is none.
void encode_mirror_mark(const std::optional<MirrorMark>& mark, Json& object);
std::optional<MirrorMark> decode_mirror_mark(const Json& object);

Json encode_key(const std::optional<WrappedKey>& key);
std::optional<WrappedKey> decode_key(const Json& json);

}  // namespace dedupfs::store
