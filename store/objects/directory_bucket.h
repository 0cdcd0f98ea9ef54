#pragma once

#include "store/disk/file.h"
#include "store/objects/folder_bucket.h"

namespace dedupfs::store {

// The objects in a directory of this machine. A sector that cannot be read comes back as zeros.
class DirectoryBucket : public FolderBucket {
 public:
  explicit DirectoryBucket(Location location, Disk& disk = Disk::system())
      : FolderBucket(std::move(location)), disk_(disk) {}

  void remove(const std::string& name) override;

 private:
  void make_folder(const std::string& folder) override;
  bool list_folder(const std::string& folder, const VisitEntry& visit) override;
  void write(const std::string& draft, const std::string& name, ByteView content) override;
  std::optional<Bytes> read(const std::string& name, uint64_t offset, size_t length) override;

  Path path_of(const std::string& name) const { return location().prefix + name; }
  void make_with_parents(const Path& folder);
  void sync_folder(const Path& folder);
  void as_request(const std::function<void()>& work);

  Disk& disk_;
};

}  // namespace dedupfs::store
