#include "store/remote/options.h"

#include "store/objects/directory_bucket.h"
#include "store/objects/s3_bucket.h"
#include "store/objects/sftp_bucket.h"

namespace dedupfs::store {

std::unique_ptr<Bucket> connect_to(const Location& location) {
  if (location.kind == Location::Kind::kDirectory) {
    return std::make_unique<DirectoryBucket>(location);
  }
  if (location.kind == Location::Kind::kSftp) {
    return std::make_unique<SftpBucket>(location);
  }
  return std::make_unique<S3Bucket>(location);
}

BucketSettings RemoteOptions::adjusted(BucketSettings settings) const {
  adjust(settings);
  return settings;
}

std::unique_ptr<Bucket> RemoteOptions::open(const Location& location,
                                            const BucketSettings& settings) const {
  std::unique_ptr<Bucket> bucket = connect(location);
  bucket->configure(adjusted(settings));
  return bucket;
}

}  // namespace dedupfs::store
