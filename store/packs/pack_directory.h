#pragma once

#include "store/disk/recent_files.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// Sealed packs as files: ROOT/ab/abcd...
class PackDirectory : public PackStorage {
 public:
  PackDirectory(Disk& disk, Path root) : disk_(disk), root_(std::move(root)) {}

  std::string path_of(const Digest& name) const;

  void put(const Digest& name, const Path& file) override;
  Bytes get(const Digest& name, uint64_t offset, size_t length) override;
  void list(const std::function<void(const Digest& name, uint64_t size_bytes)>& visit) override;
  void remove(const Digest& name) override;

 private:
  Disk& disk_;
  const Path root_;
  RecentFiles recent_{disk_};
};

}  // namespace dedupfs::store
