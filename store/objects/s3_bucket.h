#pragma once

#include "store/base/mutex.h"
#include "store/objects/bucket.h"
#include "store/objects/connection.h"
#include "store/objects/location.h"
#include "store/objects/replies.h"

namespace dedupfs::store {

// The objects below a prefix on an S3 server. Nothing is sent before the first request.
//
// A request is tried again, with growing random pauses, for as long as `patience`, which is also
// how long it may stall. Once one has given up, the next ones give up sooner, until one succeeds.
// If the server keeps failing to send one object while it sends another, that one is Withheld.
class S3Bucket : public Bucket {
 public:
  explicit S3Bucket(Location location, std::chrono::seconds patience = std::chrono::seconds(15))
      : location_(std::move(location)), patience_(patience) {}

  void configure(const BucketSettings& settings) override;
  void put(const std::string& name, ByteView content) override { upload(name, content, ""); }
  void put_in_class(const std::string& name, ByteView content) override;
  std::optional<Bytes> get(const std::string& name, uint64_t offset, size_t length) override;
  void list(const std::string& prefix, const std::string& after, const Visit& visit) override;
  void remove(const std::string& name) override;
  void hang_up() override { line_.is_hung_up = true; }

 private:
  // Whether a reply ends the request. If a success does not, the request is tried again.
  using Accept = std::function<bool(const HttpReply&)>;

  BucketSettings settings();
  std::string url_of(const std::string& name);
  void upload(const std::string& name, ByteView content, const std::string& storage_class);
  std::optional<Bytes> download(const std::string& name, uint64_t offset, size_t length,
                                bool& blames_object);
  bool sends_other_than(const std::string& name, size_t length);
  ListingPage list_page(const std::string& prefix, const std::string& after,
                        const std::string& token);
  HttpReply send(const HttpRequest& request, const Accept& accept);
  HttpReply send_once(const HttpRequest& request);

  const Location location_;
  const std::chrono::seconds patience_;
  CredentialSource credentials_;
  SharedLine line_;
  std::atomic<bool> is_down_ = false;

  Mutex mutex_{Rank::kLeaf};
  BucketSettings settings_ GUARDED_BY(mutex_);
  std::vector<std::unique_ptr<Connection>> idle_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
