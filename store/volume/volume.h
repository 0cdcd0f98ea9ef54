#pragma once

#include "store/base/mutex.h"
#include "store/chunks/chunk_writer.h"
#include "store/disk/reserve.h"
#include "store/disk/store_lock.h"
#include "store/volume/spare_pages.h"
#include "store/volume/storage.h"

namespace dedupfs::store {

struct VolumeOptions {
  Access access = Access::kReadWrite;
  uint64_t cache_bytes = 96 * kMiB;  // for catalog pages, keys and chunks together
  Log log = [](std::string_view) {};
  Disk* disk = &Disk::system();

  // For a repair, which holds the lock itself, and decides what becomes of chunks/open/.
  bool is_for_repair = false;

  // The STORE's lock, if the caller has taken it.
  std::shared_ptr<StoreLock> lock;

  RemoteOptions remote;

  uint64_t chunk_cache_bytes() const { return cache_bytes / 8 * 3; }
};

// Throws, naming the cause, unless `store` holds a volume that no other process is using.
std::shared_ptr<StoreLock> lock_store(const Path& store, const Log& log);

// Room for some of the items of a piece of long work.
struct Step {
  Room room;
  size_t items = 0;
};

// An open volume: it holds the STORE's lock, owns the parts, and commits them in the order that
// keeps them consistent. Any thread may call. Destroying it without `close` is like a crash.
class Volume {
 public:
  Volume(const Path& store, VolumeOptions options);

  const Layout& layout() const { return layout_; }
  Format format() const;
  const Log& log() const { return options_.log; }
  Disk& disk() { return reserve_ ? static_cast<Disk&>(*reserve_) : anchored_; }
  Catalog& catalog() { return catalog_; }
  PackStorage& storage() { return *storage_; }
  ChunkReader& chunk_reader() { return chunk_reader_; }
  ChunkWriter& chunk_writer() { return chunk_writer_; }

  // None unless the disk has that room beside the floor, the open batch and all other Rooms.
  std::optional<Room> try_room(const Debt& debt);
  std::optional<Room> try_room_for_copy(uint64_t bytes);

  // The same, waiting while packs that leave for a far storage make some.
  std::optional<Room> wait_for_room(const Debt& debt);

  // For a change that frees room, which may use the floor, but for what it is `leaving` to others.
  // If room is short it commits to make some, and throws ENOSPC only if that is not enough.
  Room room_to_free(const Debt& debt, const Debt& leaving = {});

  // The same for from 1 to `most` items, so that long work goes on however little is left.
  Step step_to_free(size_t most, uint64_t rows_each, const Debt& besides = {},
                    const Debt& leaving = {});

  // The same with the room that there is now.
  std::optional<Step> try_step_to_free(size_t most, uint64_t rows_each, const Debt& besides = {},
                                       const Debt& leaving = {});

  // Makes every finished Transaction durable. A failure turns the volume read-only.
  void commit();

  // How soon the open batch should be committed, going by its size.
  enum class Urgency { kOnTimer, kNow, kBeforeMoreChanges };
  Urgency urgency();

  // Commits, then gives back the room of a large WAL, and what the reserve need not hold.
  void trim();

  // Commits, and copies the WAL into the database file.
  void commit_and_fold() { commit(Fold::kNow); }

  // Commits, with the pack that is being filled sealed.
  void seal_and_commit();

  // Each of the packs' folders takes a block.
  void remove_empty_folders();

  // `change` may set the compression and the parity, for what is written from now on. It is durable
  // on return.
  void change_settings(const std::function<void(Format&)>& change);

  // Seals the open pack and commits. No other thread may be using the volume.
  void close();

 private:
  friend class SpareCopier;

  enum class Fold { kWhenDue, kNow, kSealed };

  // Commits and folds, naming only sealed packs, all of them in the storage by now. Returns the
  // commit's number. `then` runs before the next commit can begin.
  int64_t commit_sealed(const std::function<void()>& then);

  std::unique_ptr<PackStorage> open_storage();
  std::optional<Room> secure(bool (Reserve::*hold)(uint64_t), const Debt& debt,
                             const Debt& leaving = {});
  void commit(Fold fold);
  void commit_locked(Fold fold) REQUIRES(commit_mutex_);
  void commit_in_order(Fold fold) REQUIRES(commit_mutex_);

  const Layout layout_;
  const VolumeOptions options_;
  const std::shared_ptr<StoreLock> lock_;
  AnchoredDisk anchored_{*options_.disk, lock_.get()};
  const Format opened_format_;
  const std::unique_ptr<Reserve> reserve_;  // null if read-only
  const std::unique_ptr<PackStorage> storage_;
  // The first release would not keep that file up, and only refuses a volume with chains.
  SparePages spare_pages_{anchored_, layout_,
                          reserve_ != nullptr&& opened_format_.features.contains(kChainsFeature),
                          options_.log};
  Catalog catalog_;
  PackWriter pack_writer_{disk(), layout_, catalog_, *storage_};
  ChunkReader chunk_reader_{catalog_, disk(), layout_, *storage_};
  ChunkWriter chunk_writer_{opened_format_, catalog_, pack_writer_, chunk_reader_};

  Mutex spare_copy_mutex_{Rank::kSpareCopy};  // also for format.json, which has a spare too
  Mutex commit_mutex_{Rank::kCommit};
  BriefMutex room_mutex_{Rank::kRoom};
};

}  // namespace dedupfs::store
