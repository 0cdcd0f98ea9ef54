#include "store/objects/curl.h"

#include <curl/curl.h>

namespace dedupfs::store {
namespace {

using CurlText = std::unique_ptr<char, decltype(&curl_free)>;

}  // namespace

CurlHandle new_curl_handle() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  CURL* handle = started == CURLE_OK ? curl_easy_init() : nullptr;
  return {handle != nullptr ? handle : throw std::bad_alloc(), curl_easy_cleanup};
}

CurlList curl_list_of(const std::vector<std::string>& lines) {
  CurlList list(nullptr, curl_slist_free_all);
  for (const std::string& line : lines) {
    curl_slist* head = curl_slist_append(list.get(), line.c_str());
    if (head == nullptr) {
      throw std::bad_alloc();
    }
    if (!list) {
      list.reset(head);
    }
  }
  return list;
}

std::string escape_for_url(std::string_view text) {
  const CurlText escaped(curl_easy_escape(nullptr, std::string(text).c_str(), 0), curl_free);
  return escaped ? escaped.get() : throw std::bad_alloc();
}

std::string escape_path(std::string_view path) {
  std::string escaped;
  for (size_t slash = 0; (slash = path.find('/')) != std::string_view::npos;) {
    escaped += escape_for_url(path.substr(0, slash)) + '/';
    path.remove_prefix(slash + 1);
  }
  return escaped + escape_for_url(path);
}

std::string unescape_url(std::string_view text) {
  int length = 0;
  const CurlText plain(curl_easy_unescape(nullptr, std::string(text).c_str(), 0, &length),
                       curl_free);
  return plain ? std::string(plain.get(), length) : throw std::bad_alloc();
}

}  // namespace dedupfs::store
