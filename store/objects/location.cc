#include "store/objects/location.h"

#include <curl/curl.h>
#include <fmt/core.h>
#include <unistr.h>

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "store/base/bytes.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kScheme = "s3://";

// A key may have 1,024 bytes, of which an object's own name takes about a hundred.
constexpr size_t kMaxUrlBytes = 900;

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
  const size_t slash = std::min(url.find('/', kScheme.size()), url.size());
  Location location{.endpoint = checked_endpoint(endpoint),
                    .bucket = url.substr(kScheme.size(), slash - kScheme.size()),
                    .prefix = url.substr(std::min(slash + 1, url.size()))};
  if (!is_plain_name(location.bucket)) {
    throw std::invalid_argument("a bucket must have a name of letters, digits, '-', '_' and '.'");
  }
  const ByteView prefix = as_bytes(location.prefix);
  if (u8_check(prefix.data(), prefix.size()) != nullptr ||
      location.prefix.find('\0') != std::string::npos) {
    throw std::invalid_argument("a prefix must be text in UTF-8");
  }
  if (!location.prefix.empty() && !location.prefix.ends_with('/')) {
    location.prefix += '/';
  }
  return location;
}

std::string Location::url() const {
  std::string text = fmt::format("{}{}/{}", kScheme, bucket, prefix);
  if (!text.ends_with("//")) {
    text.pop_back();
  }
  return text;
}

std::string Location::bucket_url(bool is_virtual_host) const {
  return is_virtual_host ? std::string(endpoint).insert(endpoint.find("//") + 2, bucket + '.')
                         : fmt::format("{}/{}", endpoint, bucket);
}

bool Location::is_at_an_address() const {
  const std::string host = endpoint.substr(endpoint.find("//") + 2);
  return host.starts_with('[') || host.find_first_not_of("0123456789.:") == std::string::npos;
}

}  // namespace dedupfs::store
