#include "store/objects/curl.h"

#include <dlfcn.h>
#include <fmt/core.h>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

using CurlText = std::unique_ptr<char, decltype(&curl_free)>;

void* required(void* found) {
  return found != nullptr
             ? found
             : throw Error(ELIBACC,
                           fmt::format("cannot load libcurl, which buckets need: {}", ::dlerror()));
}

Libcurl load_libcurl() {
  void* library = required(::dlopen("libcurl.so.4", RTLD_NOW));
  const auto find = [library]<typename Function>(Function*& function, const char* name) {
    function = reinterpret_cast<Function*>(required(::dlsym(library, name)));
  };
  Libcurl curl{};
  find(curl.easy_init, "curl_easy_init");
  find(curl.easy_cleanup, "curl_easy_cleanup");
  find(curl.easy_reset, "curl_easy_reset");
  find(curl.easy_setopt, "curl_easy_setopt");
  find(curl.easy_getinfo, "curl_easy_getinfo");
  find(curl.easy_perform, "curl_easy_perform");
  find(curl.easy_strerror, "curl_easy_strerror");
  find(curl.easy_escape, "curl_easy_escape");
  find(curl.easy_unescape, "curl_easy_unescape");
  find(curl.free, "curl_free");
  find(curl.slist_append, "curl_slist_append");
  find(curl.slist_free_all, "curl_slist_free_all");
  find(curl.url, "curl_url");
  find(curl.url_set, "curl_url_set");
  find(curl.url_cleanup, "curl_url_cleanup");

  decltype(&curl_global_init) global_init = nullptr;
  find(global_init, "curl_global_init");
  refuse_if(global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK, ELIBACC, "libcurl cannot start");
  return curl;
}

}  // namespace

const Libcurl& libcurl() {
  static const Libcurl curl = load_libcurl();
  return curl;
}

CurlHandle new_curl_handle() {
  CURL* handle = libcurl().easy_init();
  return {handle != nullptr ? handle : throw std::bad_alloc(), libcurl().easy_cleanup};
}

CurlList curl_list_of(const std::vector<std::string>& lines) {
  CurlList list(nullptr, libcurl().slist_free_all);
  for (const std::string& line : lines) {
    curl_slist* head = libcurl().slist_append(list.get(), line.c_str());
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
  const CurlText escaped(libcurl().easy_escape(nullptr, std::string(text).c_str(), 0),
                         libcurl().free);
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
  const CurlText plain(libcurl().easy_unescape(nullptr, std::string(text).c_str(), 0, &length),
                       libcurl().free);
  return plain ? std::string(plain.get(), length) : throw std::bad_alloc();
}

}  // namespace dedupfs::store
