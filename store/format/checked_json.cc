#include "store/format/checked_json.h"

#include "store/base/digest.h"
#include "store/base/error.h"

namespace dedupfs::store {
namespace {

constexpr int kMaxDepth = 8;

std::string checksum_of(Json document) {
  document.erase("checksum");
  return to_hex(sha256(as_bytes(document.dump())));
}

}  // namespace

Json parse_small_json(std::string_view text) {
  if (text.size() > kMaxJsonBytes) {
    throw Damage("is damaged: it is too large");
  }
  return Json::parse(text, [](int depth, Json::parse_event_t, Json&) {
    if (depth > kMaxDepth) {
      throw Damage("is damaged: it nests too deeply");
    }
    return true;
  });
}

std::string dump_with_checksum(Json document) {
  document["checksum"] = checksum_of(document);
  return document.dump(2) + '\n';
}

void require_checksum(const Json& document) {
  if (document.at("checksum") != checksum_of(document)) {
    throw Damage("is damaged: it fails its checksum");
  }
}

}  // namespace dedupfs::store
