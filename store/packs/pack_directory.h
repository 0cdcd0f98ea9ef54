#pragma once

#include <array>
#include <atomic>

#include "store/disk/recent_files.h"
#include "store/packs/pack_storage.h"
#include "store/packs/pack_streams.h"

namespace dedupfs::store {

// Sealed packs as files: ROOT/ab/abcd...
class PackDirectory : public PackStorage {
 public:
  PackDirectory(Disk& disk, Path root) : disk_(disk), root_(std::move(root)) {}

  std::string path_of(const Digest& name) const;

  // Call it after a file has gone some other way, so that its room is given back.
  void close_files() { recent_.close_all(); }

  // Not while a pack is being put.
  void remove_empty_folders();

  void put(const Digest& name, const Path& file) override;
  std::optional<Bytes> get(const Pack& pack, uint64_t offset, size_t length, Reach reach) override;
  void fetch(const Pack& pack, uint64_t begin, uint64_t end) override;
  void let_go(const Pack& pack, uint64_t begin, uint64_t end) override;
  void list(const Visit& visit) override;
  void remove(const PackKey& key) override;

 protected:
  const Path& root() const { return root_; }
  void make_folder_for(const Digest& name);

 private:
  using Advice = void (File::*)(uint64_t begin, uint64_t end) const;
  void advise(Advice advice, const Pack& pack, uint64_t begin, uint64_t end);

  Disk& disk_;
  const Path root_;
  RecentFiles recent_{disk_};
  PackStreams streams_;
  std::array<std::atomic<bool>, 256> durable_folders_{};  // by a name's first byte
};

}  // namespace dedupfs::store
