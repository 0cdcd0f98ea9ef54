#pragma once

#include <nlohmann/json.hpp>

// What the small JSON files of a volume have in common. Damage says "is damaged: …", with no
// subject.
namespace dedupfs::store {

using Json = nlohmann::json;

constexpr size_t kMaxJsonBytes = 65536;

// Refuses text that is large or deeply nested.
Json parse_small_json(std::string_view text);

std::string dump_with_checksum(Json document);
void require_checksum(const Json& document);

}  // namespace dedupfs::store
