#pragma once

#include <memory>

#include "store/objects/location.h"
#include "store/remote/vault.h"

namespace dedupfs::store {

std::unique_ptr<Bucket> connect_to(const Location& location);

// How to reach a volume's bucket, if it has one.
struct RemoteOptions {
  BucketSettings adjusted(BucketSettings settings) const;

  // Takes the volume's own settings.
  std::unique_ptr<Bucket> open(const Location& location, const BucketSettings& settings) const;

  AskPassphrase passphrase = []() -> std::string {
    throw Error(ENOKEY, "the volume is encrypted, and no passphrase was given");
  };

  // For the cache and the packs that wait to be uploaded, together.
  uint64_t local_bytes = 4 * kGiB;

  // Changes the volume's settings for this use of it. A new STORE keeps the result.
  std::function<void(BucketSettings&)> adjust = [](BucketSettings&) {};

  std::function<std::unique_ptr<Bucket>(const Location&)> connect = connect_to;
};

}  // namespace dedupfs::store
