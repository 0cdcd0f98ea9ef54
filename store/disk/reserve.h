#pragma once

#include <atomic>

#include "store/base/mutex.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// Holds room on the backing disk in a file of unused blocks, and is the Disk that spends it: a
// call that finds the disk full gives some of those blocks back and tries again.
//
// It holds what callers say they owe, which is room for changes that were acknowledged but not
// yet written, and beneath that a floor that only deleting and reclaiming may use.
class Reserve : public DiskLayer {
 public:
  Reserve(Disk& disk, Path path);

  // Tries to hold the floor and `owed_bytes`. If it cannot, new data must be refused.
  bool secure(uint64_t owed_bytes);

  // The same for a copy of the catalog, which may use the last inodes.
  bool secure_for_copy(uint64_t owed_bytes);

  // The same for work that frees room, which may count on the floor.
  bool secure_from_floor(uint64_t owed_bytes);

  // Holds the floor and `owed_bytes`, as far as the disk allows, and no more.
  void fit(uint64_t owed_bytes);

  // A sync is never tried again: the kernel may have dropped what it failed to write.
  int open(const char* path, int flags) override;
  ssize_t pwrite(int fd, ByteView bytes, uint64_t offset) override;
  int rename(const char* from, const char* to) override;
  int mkdir(const char* path) override;

 private:
  template <typename Call>
  auto spending(Call call, bool needs_inode = false);
  bool has_fewer_inodes_than(uint64_t count);
  bool give_back(uint64_t& given_bytes);
  bool hold(uint64_t bytes) REQUIRES(mutex_);
  bool grow_to(uint64_t bytes) REQUIRES(mutex_);
  bool shrink_to(uint64_t bytes) REQUIRES(mutex_);
  uint64_t wanted_bytes(uint64_t owed_bytes) REQUIRES(mutex_);
  bool has_inodes() REQUIRES(mutex_);
  void measure_floor() REQUIRES(mutex_);

  const Path path_;
  std::atomic<uint64_t> written_since_measure_ = 0;

  Mutex mutex_{Rank::kLeaf};
  Descriptor file_ GUARDED_BY(mutex_);
  uint64_t held_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t floor_bytes_ GUARDED_BY(mutex_) = 0;
  std::chrono::steady_clock::time_point inodes_seen_at_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
