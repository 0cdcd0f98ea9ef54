#pragma once

#include "store/chunks/chunk_cache.h"
#include "store/chunks/chunk_writer.h"
#include "store/disk/reserve.h"
#include "store/disk/store_lock.h"
#include "store/remote/remote.h"

namespace dedupfs::store {

struct VolumeOptions {
  Access access = Access::kReadWrite;
  uint64_t cache_bytes = 96 * kMiB;  // for catalog pages, keys and chunks together
  Log log = [](std::string_view) {};
  Disk* disk = &Disk::system();

  // For a repair, which holds the lock itself, and decides what becomes of chunks/open/.
  bool is_for_repair = false;

  // The STORE's lock, if the caller has it from an earlier opening.
  std::shared_ptr<StoreLock> lock;

  RemoteOptions remote;
};

// Changes that have been acknowledged, or are about to be, and are not in the catalog yet.
struct Debt {
  uint64_t data_bytes = 0;
  uint64_t rows = 0;
};

// An open volume: it holds the STORE's lock, owns the parts, and commits them in the order that
// keeps them consistent. Any thread may call. Destroying it without `close` is like a crash.
class Volume {
 public:
  Volume(const Path& store, VolumeOptions options);

  const Layout& layout() const { return layout_; }
  const Format& format() const { return format_; }
  const Log& log() const { return options_.log; }
  Disk& disk() { return reserve_ ? static_cast<Disk&>(*reserve_) : anchored_; }
  Catalog& catalog() { return catalog_; }
  PackStorage& storage() { return storage_; }
  Remote* remote() { return remote_.get(); }  // null unless the packs go to a bucket
  PackReader& pack_reader() { return pack_reader_; }
  PackWriter& pack_writer() { return pack_writer_; }
  Pins& pins() { return pins_; }
  ChunkReader& chunk_reader() { return chunk_reader_; }
  ChunkWriter& chunk_writer() { return chunk_writer_; }
  ChunkCache& chunk_cache() { return chunk_cache_; }

  // How to learn what the layer above has acknowledged and not yet handed down. Set it before other
  // threads use the volume.
  void set_backlog(std::function<Debt()> backlog) { backlog_ = std::move(backlog); }

  // Whether disk room is now held for the open batch, the backlog and `debt`.
  bool secure_room(const Debt& debt);

  // The same for a change that frees room, which may use the reserve's floor. If room is short it
  // commits to make some, and throws ENOSPC only if that is not enough.
  void secure_room_to_free(const Debt& debt);

  // The same for a step of long work, on top of `besides`. Returns how many items there is room
  // for, from 1 to `most`, so that the work goes on however little of the floor is left.
  size_t secure_step_to_free(size_t most, uint64_t rows_each, const Debt& besides = {});

  // Makes every finished Transaction durable. A failure turns the volume read-only.
  void commit();

  // How soon the open batch should be committed, going by its size.
  enum class Urgency { kOnTimer, kNow, kBeforeMoreChanges };
  Urgency urgency();

  // Commits, then gives back the room of a large WAL, and what the reserve need not hold.
  void settle();

  // Commits, and copies the WAL into the database file.
  void checkpoint() { commit(Checkpoint::kNow); }

  // The same for a commit that names only sealed packs, all of them in the storage by now. Returns
  // its number.
  int64_t checkpoint_sealed();

  // Held while a spare copy of the catalog is taken.
  std::mutex& spare_copy_mutex() { return spare_copy_mutex_; }

  const std::shared_ptr<StoreLock>& lock() const { return lock_; }

  // Seals the open pack and commits. No other thread may be using the volume.
  void close();

 private:
  enum class Checkpoint { kWhenDue, kNow, kSealed };

  std::unique_ptr<Remote> open_remote();
  bool secure_with(bool (Reserve::*secure)(uint64_t), const Debt& debt);
  void commit(Checkpoint checkpoint);
  void commit_locked(Checkpoint checkpoint);
  void commit_in_order(Checkpoint checkpoint);
  uint64_t owed_bytes(const Debt& debt) const;

  const Layout layout_;
  const VolumeOptions options_;
  const std::shared_ptr<StoreLock> lock_;
  AnchoredDisk anchored_{*options_.disk, lock_.get()};
  const Format format_;
  const std::unique_ptr<Reserve> reserve_;  // null if read-only
  const std::unique_ptr<Remote> remote_;
  Catalog catalog_;
  PackDirectory directory_{disk(), layout_.chunks()};
  PackStorage& storage_ = remote_ ? static_cast<PackStorage&>(*remote_) : directory_;
  PackReader pack_reader_{disk(), layout_, storage_};
  PackWriter pack_writer_{disk(), layout_, catalog_, storage_};
  Pins pins_;
  ChunkReader chunk_reader_{catalog_, pack_reader_};
  ChunkWriter chunk_writer_{format_, catalog_, pack_writer_, chunk_reader_, pins_};
  ChunkCache chunk_cache_{chunk_reader_, options_.cache_bytes / 8 * 3};
  std::function<Debt()> backlog_;
  std::mutex spare_copy_mutex_;
  std::mutex commit_mutex_;
};

}  // namespace dedupfs::store
