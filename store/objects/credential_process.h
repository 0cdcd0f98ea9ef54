#pragma once

#include <chrono>

#include "store/base/mutex.h"
#include "store/objects/aws_file.h"

namespace dedupfs::store {

// Runs a profile's `credential_process`, and keeps its keys until they are about to expire. Any
// thread may call.
class CredentialProcess {
 public:
  // By their names in the credentials file.
  AwsSettings keys(const std::string& command, const Path& directory);

  // For keys that the server has refused.
  void expire();

 private:
  using Clock = std::chrono::steady_clock;

  Mutex mutex_{Rank::kLeaf};
  std::string command_ GUARDED_BY(mutex_);
  AwsSettings keys_ GUARDED_BY(mutex_);
  std::optional<Error> failure_ GUARDED_BY(mutex_);
  time_t stale_at_s_ GUARDED_BY(mutex_) = 0;
  Clock::time_point rests_until_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
