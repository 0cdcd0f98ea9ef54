#pragma once

#include "store/objects/credential_process.h"

namespace dedupfs::store {

struct Credentials {
  bool operator==(const Credentials&) const = default;

  std::string access_key;
  std::string secret_key;
  std::string session_token;  // or empty
  std::string region;
  Path ca_bundle;  // or empty, for the system's
};

// A daemon that read the AWS files through its own mount would wait for itself. So those that the
// mount is about to hide are held open, and the environment is pointed there. Call it before any
// thread starts, and keep the result.
std::vector<Descriptor> hold_aws_files_below(const Path& mountpoint);

// From then on none is read from the mount with this device, wherever that is moved or bound.
void keep_aws_files_off(dev_t device);

// The AWS environment variables and the files in ~/.aws, and nothing else. Any thread may call.
//
// The files are read for each request, so that keys can be rotated under a mount. Meanwhile they
// may be empty or half written, so the last credentials that worked are kept to fall back on.
class CredentialSource {
 public:
  CredentialSource();

  // These go before what the environment says, unless they are empty. With a profile, keys in the
  // environment are not used.
  void choose(const std::string& profile, const std::string& region);

  // Throws EREMOTEIO, with no secret in the message.
  Credentials load();

  void note_accepted(const Credentials& credentials);

  // Returns others that are worth a try.
  std::optional<Credentials> note_refused(const Credentials& credentials);

 private:
  std::optional<Credentials> last_good();
  Credentials read(CredentialProcess* process);
  void read_ahead();

  CredentialProcess process_;

  Mutex mutex_{Rank::kLeaf};
  std::string profile_ GUARDED_BY(mutex_);
  std::string region_ GUARDED_BY(mutex_);
  std::optional<Credentials> last_good_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
