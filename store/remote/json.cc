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
