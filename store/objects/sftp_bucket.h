#pragma once

#include "store/objects/folder_bucket.h"
#include "store/objects/sftp_connection.h"

namespace dedupfs::store {

// The objects in a directory of an SSH server. libcurl cannot ask it to sync, so an object is
// durable only once the server has written it back by itself.
class SftpBucket : public FolderBucket {
 public:
  explicit SftpBucket(Location location, std::chrono::seconds patience = std::chrono::seconds(15))
      : FolderBucket(std::move(location)), patience_(patience) {}

  void remove(const std::string& name) override;
  bool syncs() const override { return false; }

 private:
  void make_folder(const std::string& folder) override;
  bool list_folder(const std::string& folder, const VisitEntry& visit) override;
  void write(const std::string& draft, const std::string& name, ByteView content) override;
  std::optional<Bytes> read(const std::string& name, uint64_t offset, size_t length) override;

  std::string url_of(const std::string& name) const;
  SftpReply run(std::vector<std::string> commands);
  SftpReply send(const SftpRequest& request);
  void require_done(const SftpReply& reply) const;

  const std::chrono::seconds patience_;
  Mutex mutex_{Rank::kLeaf};
  std::vector<std::unique_ptr<SftpConnection>> idle_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
