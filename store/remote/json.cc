#include "store/remote/json.h"

namespace dedupfs::store {
namespace {

template <typename Value>
Value parsed(std::optional<Value> value) {
  return value ? *std::move(value) : throw Damage("is damaged: a value in it is malformed");
}

}  // namespace

void to_json(Json& json, const Stamp& stamp) { json = stamp.text(); }

void from_json(const Json& json, Stamp& stamp) { stamp = parsed(Stamp::parse(json)); }

void to_json(Json& json, const CopyFile& file) {
  json = {{"stamp", file.stamp},
          {"commit", file.commit},
          {"taken_s", file.taken_s},
          {"size_bytes", file.size_bytes}};
  if (file.id != 0) {
    json["id"] = file.id;
  }
}

void from_json(const Json& json, CopyFile& file) {
  file = {json.at("stamp"), json.at("commit"), json.at("taken_s"), json.at("size_bytes"),
          json.value("id", uint64_t{0})};
}

void to_json(Json& json, const BucketCopy& copy) {
  json = static_cast<const CopyFile&>(copy);
  if (!copy.below.empty()) {
    json["below"] = copy.below;
  }
  if (copy.is_salvaged) {
    json["is_salvaged"] = true;
  }
}

void from_json(const Json& json, BucketCopy& copy) {
  copy = {json.get<CopyFile>(), json.value("below", Json::array()),
          json.value("is_salvaged", false)};
}

void encode_mirror_mark(const std::optional<MirrorMark>& mark, Json& object) {
  if (mark) {
    object["mirror"] = {{"id", mark->id},
                        {"at_s", mark->at_s},
                        {"keep_days", mark->keep_days},
                        {"inventory", mark->inventory ? Json(to_hex(*mark->inventory)) : Json()}};
  }
}

// The id becomes a folder's name.
std::optional<MirrorMark> decode_mirror_mark(const Json& object) {
  if (!object.contains("mirror")) {
    return std::nullopt;
  }
  const Json& json = object.at("mirror");
  MirrorMark mark{json.at("id"), json.at("at_s"), json.at("keep_days")};
  parsed(mark.id.empty() ? std::nullopt : from_hex(mark.id));
  if (const Json& name = json.at("inventory"); !name.is_null()) {
    mark.inventory = parsed(parse_digest(name.get<std::string>()));
  }
  return mark;
}

Json encode_key(const std::optional<WrappedKey>& key) {
  if (!key) {
    return nullptr;
  }
  return {{"n", key->n},
          {"r", key->r},
          {"p", key->p},
          {"salt", to_hex(key->salt)},
          {"wrapped", to_hex(key->wrapped)}};
}

std::optional<WrappedKey> decode_key(const Json& json) {
  if (json.is_null()) {
    return std::nullopt;
  }
  const auto bytes = [&](const char* name) {
    return parsed(from_hex(json.at(name).get<std::string>()));
  };
  return WrappedKey{json.at("n"), json.at("r"), json.at("p"), bytes("salt"), bytes("wrapped")};
}

}  // namespace dedupfs::store
