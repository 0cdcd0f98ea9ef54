#include "store/objects/location.h"

#include <fmt/core.h>
#include <unistr.h>

#include <algorithm>
#include <filesystem>
#include <memory>
#include <stdexcept>

#include "store/base/bytes.h"
#include "store/objects/curl.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kScheme = "s3://";
constexpr std::string_view kSftpScheme = "sftp://";
constexpr std::string_view kFileScheme = "file://";

// A key may have 1,024 bytes, of which an object's own name takes about a hundred.
constexpr size_t kMaxUrlBytes = 900;

bool is_plain_name(std::string_view name) {
  const auto is_plain = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  };
  return !name.empty() && name != "." && name != ".." &&
         std::all_of(name.begin(), name.end(), is_plain);
}

bool is_valid_url(const std::string& text) {
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> url(libcurl().url(),
                                                                libcurl().url_cleanup);
  return libcurl().url_set(url.get(), CURLUPART_URL, text.c_str(), 0) == CURLUE_OK;
}

// No message repeats the endpoint, which may have a password in it.
std::string checked_endpoint(std::string endpoint) {
  if (endpoint.find('@') != std::string::npos) {
    throw std::invalid_argument(
        "the endpoint must not hold a user or a password: credentials come from the AWS "
        "environment variables or files");
  }
  endpoint.erase(endpoint.find_last_not_of('/') + 1);
  if (!(endpoint.starts_with("https://") || endpoint.starts_with("http://")) ||
      endpoint.find_first_of("/?#", endpoint.find("//") + 2) != std::string::npos ||
      !is_valid_url(endpoint)) {
    throw std::invalid_argument("the endpoint must be https://HOST[:PORT] or http://HOST[:PORT]");
  }
  return endpoint;
}

std::string as_prefix(const std::filesystem::path& path) {
  if (path.empty() || path.native().find('\0') != std::string::npos) {
    throw std::invalid_argument("a directory needs a name, with no NUL in it");
  }
  return path.lexically_normal() / "";
}

Location parse_sftp(const std::string& url) {
  const size_t slash = url.find('/', kSftpScheme.size());
  const std::string server = url.substr(0, slash);
  if (const size_t at = server.rfind('@');
      at != std::string::npos && server.find(':', kSftpScheme.size()) < at) {
    throw std::invalid_argument("an sftp:// address must not hold a password: it takes your keys");
  }
  const auto is_odd = [](char letter) { return letter <= ' ' || letter == '?' || letter == '#'; };
  if (slash == std::string::npos || std::ranges::any_of(server, is_odd) || !is_valid_url(server)) {
    throw std::invalid_argument(
        "an SSH server's address is sftp://[USER@]HOST[:PORT]/PATH, with /~/ for the home "
        "directory");
  }
  return {.endpoint = server,
          .prefix = as_prefix(unescape_url(url.substr(slash))),
          .kind = Location::Kind::kSftp};
}

// A colon is more likely a mistaken address than a part of a name.
Location parse_directory(const std::string& text) {
  const bool is_url = text.starts_with(std::string(kFileScheme) + '/');
  if (!is_url && text.find(':') < text.find('/')) {
    throw std::invalid_argument(
        "an address starts with s3:// or sftp://; for a directory with a colon, start with ./");
  }
  const std::filesystem::path path =
      as_prefix(is_url ? unescape_url(text.substr(kFileScheme.size())) : text);
  std::error_code failure;
  const auto resolved = is_url ? path : weakly_canonical(std::filesystem::absolute(text), failure);
  return {.prefix = as_prefix(failure ? absolute(path) : resolved),
          .kind = Location::Kind::kDirectory};
}

}  // namespace

Location Location::parse_any(const std::string& url, const std::string& endpoint) {
  if (url.starts_with(kScheme) == endpoint.empty()) {
    throw std::invalid_argument(endpoint.empty() ? "s3:// needs --endpoint"
                                                 : "--endpoint goes with s3://BUCKET/PREFIX");
  }
  if (url.starts_with(kScheme)) {
    return parse(url, endpoint);
  }
  return url.starts_with(kSftpScheme) ? parse_sftp(url) : parse_directory(url);
}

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

std::string Location::stored_url() const {
  return kind == Kind::kDirectory ? std::string(kFileScheme) + escape_path(url()) : url();
}

std::string Location::url() const {
  if (kind != Kind::kS3) {
    const std::string path = prefix == "/" ? prefix : prefix.substr(0, prefix.size() - 1);
    return kind == Kind::kSftp ? endpoint + escape_path(path) : path;
  }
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
