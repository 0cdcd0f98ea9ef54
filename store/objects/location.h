#pragma once

#include <string>

namespace dedupfs::store {

// Where a volume's objects are.
struct Location {
  enum class Kind { kS3, kSftp, kDirectory };

  // Takes s3://BUCKET[/PREFIX] and http[s]://HOST[:PORT]. Throws std::invalid_argument otherwise.
  static Location parse(const std::string& url, const std::string& endpoint);

  // Also takes, with no endpoint, sftp://[USER@]HOST[:PORT]/PATH, file:///PATH or a path.
  static Location parse_any(const std::string& url, const std::string& endpoint);

  bool operator==(const Location&) const = default;

  // For people, to whom a directory is its path. The second is text whatever that path is.
  std::string url() const;
  std::string stored_url() const;

  // Where its requests go, with no slash at the end.
  std::string bucket_url(bool is_virtual_host) const;
  bool is_at_an_address() const;

  std::string endpoint;  // the server, with no slash at its end
  std::string bucket;
  std::string prefix;  // empty, or with a slash at its end; a directory's is its path
  Kind kind = Kind::kS3;
};

}  // namespace dedupfs::store
