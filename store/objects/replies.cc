#include "store/objects/replies.h"

#include <algorithm>
#include <pugixml.hpp>

#include "store/objects/curl.h"

namespace dedupfs::store {

namespace {

std::string unescaped(std::string text) {
  std::replace(text.begin(), text.end(), '+', ' ');
  return unescape_url(text);
}

}  // namespace

std::optional<ListingPage> parse_listing(ByteView body) {
  pugi::xml_document document;
  if (!document.load_buffer(body.data(), body.size())) {
    return std::nullopt;
  }
  const pugi::xml_node result = document.child("ListBucketResult");
  const bool is_escaped = result.child_value("EncodingType") == std::string_view("url");
  ListingPage page;
  for (const pugi::xml_node object : result.children("Contents")) {
    const std::string_view storage_class = object.child_value("StorageClass");
    const char* key = object.child_value("Key");
    page.objects.push_back({is_escaped ? unescaped(key) : key,
                            object.child("Size").text().as_ullong(),
                            storage_class == "GLACIER" || storage_class == "DEEP_ARCHIVE"});
  }
  const std::string_view is_truncated = result.child_value("IsTruncated");
  if (is_truncated == "true") {
    page.next_token = result.child_value("NextContinuationToken");
  }
  return is_truncated == "false" || !page.next_token.empty() ? std::optional(page) : std::nullopt;
}

ErrorBody parse_error(ByteView body) {
  constexpr size_t kMaxQuotedBytes = 200;
  pugi::xml_document document;
  document.load_buffer(body.data(), body.size());
  const auto field = [&](const char* name) {
    return std::string(document.child("Error").child_value(name)).substr(0, kMaxQuotedBytes);
  };
  return {field("Code"), field("Message"), field("Region")};
}

}  // namespace dedupfs::store
