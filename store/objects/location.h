#pragma once

#include <string>

namespace dedupfs::store {

// Where a volume's objects are.
struct Location {
  // Takes s3://BUCKET[/PREFIX] and http[s]://HOST[:PORT]. Throws std::invalid_argument otherwise.
  static Location parse(const std::string& url, const std::string& endpoint);

  bool operator==(const Location&) const = default;

  std::string url() const;

  // Where its requests go, with no slash at the end.
  std::string bucket_url(bool is_virtual_host) const;
  bool is_at_an_address() const;

  std::string endpoint;  // with no slash at its end
  std::string bucket;
  std::string prefix;  // empty, or with a slash at its end
};

}  // namespace dedupfs::store
