#pragma once

#include <nlohmann/json.hpp>

// What commands say to a volume. A request is a JSON object with a "verb". Its reply holds results,
// or "error" and "errno". Strings may be any bytes. It is private to one release.
namespace dedupfs::tools {

using Json = nlohmann::ordered_json;

std::string encode_message(Json message);

// Throws EINVAL for anything that `encode_message` could not have made of an object.
Json decode_message(std::string_view text);

}  // namespace dedupfs::tools
