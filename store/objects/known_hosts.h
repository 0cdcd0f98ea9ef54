#pragma once

#include "store/disk/file.h"

namespace dedupfs::store {

// A known_hosts file in memory, with just the keys of one server, the best kind first.
//
// libcurl asks the server for the kind of key that it finds first, and takes any hashed line for
// that server's. It also gives up at a line that it cannot read, and knows nothing of revoked keys.
class KnownHosts {
 public:
  // `server` is sftp://[USER@]HOST[:PORT]. Without ssh-keygen, `file` is used as it is.
  KnownHosts(const std::string& server, const Path& file);

  const std::string& path() const { return path_; }

 private:
  Descriptor memory_;
  std::string path_;
};

}  // namespace dedupfs::store
