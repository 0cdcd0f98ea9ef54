#pragma once

#include <string>

#include "store/disk/file.h"

namespace dedupfs::store {

struct Credentials {
  std::string access_key;
  std::string secret_key;
  std::string session_token;  // or empty
  std::string region;
  Path ca_bundle;  // or empty, for the system's
};

// The AWS environment variables and the files in ~/.aws, and nothing else.
class CredentialSource {
 public:
  // Reads the files anew, so that keys can be rotated under a mount. Any thread may call. Throws
  // EREMOTEIO, with no secret in the message.
  Credentials load() const;

 private:
  // A daemon leaves the directory that relative paths were meant for.
  const Path directory_ = starting_directory();

  static Path starting_directory();
};

}  // namespace dedupfs::store
