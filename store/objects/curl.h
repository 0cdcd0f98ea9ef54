#pragma once

#include <curl/curl.h>

#include <memory>
#include <string>
#include <vector>

// What the users of libcurl share.
namespace dedupfs::store {

// libcurl brings some twenty libraries with it, which every command would have to wait for. So it
// is loaded when it is first needed.
struct Libcurl {
  decltype(&curl_easy_init) easy_init;
  decltype(&curl_easy_cleanup) easy_cleanup;
  decltype(&curl_easy_reset) easy_reset;
  decltype(&curl_easy_setopt) easy_setopt;
  decltype(&curl_easy_getinfo) easy_getinfo;
  decltype(&curl_easy_perform) easy_perform;
  decltype(&curl_easy_strerror) easy_strerror;
  decltype(&curl_easy_escape) easy_escape;
  decltype(&curl_easy_unescape) easy_unescape;
  decltype(&curl_free) free;
  decltype(&curl_slist_append) slist_append;
  decltype(&curl_slist_free_all) slist_free_all;
  decltype(&curl_url) url;
  decltype(&curl_url_set) url_set;
  decltype(&curl_url_cleanup) url_cleanup;
};

// Throws ELIBACC if it is not installed. Any thread may call.
const Libcurl& libcurl();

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
