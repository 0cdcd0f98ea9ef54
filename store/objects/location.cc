#include "store/objects/location.h"

#include <curl/curl.h>
#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <sstream>
#include <stdexcept>

namespace dedupfs::store {
namespace {

constexpr std::string_view kScheme = "s3://";

// A key may have 1,024 bytes, of which an object's own name takes about a hundred.
constexpr size_t kMaxUrlBytes = 900;

// Servers and versions of libcurl disagree on how other names are signed.
bool is_plain_name(std::string_view name) {
  const auto is_plain = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  };
  return !name.empty() && name != "." && name != ".." &&
         std::all_of(name.begin(), name.end(), is_plain);
}

// No message repeats the endpoint, which may have a password in it.
std::string checked_endpoint(std::string endpoint) {
  if (endpoint.find('@') != std::string::npos) {
    throw std::invalid_argument(
        "the endpoint must not hold a user or a password: credentials come from the AWS "
        "environment variables or files");
  }
  endpoint.erase(endpoint.find_last_not_of('/') + 1);
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> url(curl_url(), curl_url_cleanup);
  if (!(endpoint.starts_with("https://") || endpoint.starts_with("http://")) ||
      endpoint.find_first_of("/?#", endpoint.find("//") + 2) != std::string::npos ||
      curl_url_set(url.get(), CURLUPART_URL, endpoint.c_str(), 0) != CURLUE_OK) {
    throw std::invalid_argument("the endpoint must be https://HOST[:PORT] or http://HOST[:PORT]");
  }
  return endpoint;
}

}  // namespace

Location Location::parse(const std::string& url, const std::string& endpoint) {
  if (url.size() > kMaxUrlBytes) {
    throw std::invalid_argument(
        fmt::format("the bucket and prefix are over {} bytes long", kMaxUrlBytes));
  }
  if (!url.starts_with(kScheme) || url == kScheme) {
    throw std::invalid_argument(fmt::format("'{}' is not of the form s3://BUCKET/PREFIX", url));
  }
  Location location{.endpoint = checked_endpoint(endpoint)};
  std::istringstream names(url.substr(kScheme.size()));
  for (std::string name; std::getline(names, name, '/');) {
    if (!is_plain_name(name)) {
      throw std::invalid_argument(
          "a bucket, and each part of a prefix, must be a name of letters, digits, '-', "
          "'_' and '.'");
    }
    if (location.bucket.empty()) {
      location.bucket = name;
    } else {
      location.prefix += name + '/';
    }
  }
  return location;
}

std::string Location::url() const {
  std::string text = fmt::format("{}{}/{}", kScheme, bucket, prefix);
  text.pop_back();
  return text;
}

}  // namespace dedupfs::store
