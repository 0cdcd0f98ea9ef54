#pragma once

#include <memory>
#include <string>
#include <vector>

struct curl_slist;

// What the users of libcurl share.
namespace dedupfs::store {

using CurlHandle = std::unique_ptr<void, void (*)(void*)>;
CurlHandle new_curl_handle();

// Null if there are no lines.
using CurlList = std::unique_ptr<curl_slist, void (*)(curl_slist*)>;
CurlList curl_list_of(const std::vector<std::string>& lines);

// Percent-encodes all but the characters that SigV4 leaves as they are. The second keeps slashes.
std::string escape_for_url(std::string_view text);
std::string escape_path(std::string_view path);
std::string unescape_url(std::string_view text);

}  // namespace dedupfs::store
