#pragma once

#include <optional>
#include <variant>

#include "store/base/counted.h"
#include "store/base/mutex.h"
#include "store/disk/file.h"
#include "store/disk/recent_files.h"
#include "store/remote/packs/piece_map.h"

namespace dedupfs::store {

// Pieces of the packs that are in the bucket: the last downloads in memory, and as many as fit in
// STORE/cache/. Nothing here is synced or checked, so a reader must check it. Any thread may call.
class PieceCache {
 public:
  PieceCache(Disk& disk, Path directory, Access access, uint64_t capacity_bytes);

  // None unless all of it is here.
  std::optional<Bytes> read(const PackRange& range);

  // For a range that is about to be read. Reading alone keeps nothing in memory for longer, or
  // what a reader has left behind would displace what was downloaded ahead of it.
  void expect_read(PackRange range);

  bool has_any_on_disk(const Digest& name);

  // The first stretch of the range that is not here; it is empty if there is none.
  PackRange first_gap(PackRange range);

  // The length of the piece in memory that ends where this range begins, or 0.
  uint64_t length_before(const PackRange& range);

  enum class Keep { kInMemory, kAlsoOnDisk };
  void add(const Digest& name, uint64_t offset, Bytes bytes, Keep keep);

  // Takes over the file of a whole pack.
  void adopt(const PackRange& range, const Path& file);

  void forget(const PackRange& range);

  // Leaves this much of the capacity to the packs that wait to be uploaded.
  void leave_room(uint64_t bytes);

  // While the flag is set nothing is evicted, since it may be the only copy.
  void keep_all_while(const std::atomic<bool>& flag) { keeps_all_ = &flag; }

  // The same for as long as one of these lives, or only that downloads stay in memory.
  enum class Against { kAll, kDownloads };
  struct Hold : Counted {
    Hold(PieceCache& cache, Against what)
        : Counted(what == Against::kAll ? cache.holds_ : cache.holds_against_downloads_) {}
  };

  // Frees some disk room. Returns false if there is none left to free.
  bool evict_one();

  uint64_t disk_bytes();

 private:
  Path path_of(const PackRange& range) const;
  void load_directory() REQUIRES(mutex_);
  size_t read_some(const Digest& name, uint64_t offset, MutableByteView bytes);
  bool write_file(const PackRange& range, ByteView bytes);
  void enter_file(const PackRange& range) REQUIRES(mutex_);
  void remove_files(PackRange range) REQUIRES(mutex_);
  bool may_evict() const { return holds_ == 0 && (keeps_all_ == nullptr || !*keeps_all_); }
  void trim() REQUIRES(mutex_);

  Disk& disk_;
  const Path directory_;
  const Access access_;
  const uint64_t capacity_bytes_;
  const std::atomic<bool>* keeps_all_ = nullptr;
  std::atomic<int> holds_ = 0;
  std::atomic<int> holds_against_downloads_ = 0;
  RecentFiles recent_{disk_};

  Mutex mutex_{Rank::kPieces};
  PieceMap<std::shared_ptr<const Bytes>> in_memory_ GUARDED_BY(mutex_);
  PieceMap<std::monostate> on_disk_ GUARDED_BY(mutex_);
  uint64_t left_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::store
