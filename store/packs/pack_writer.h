#pragma once

#include <atomic>
#include <deque>
#include <memory>

#include "store/base/mutex.h"
#include "store/catalog/catalog.h"
#include "store/packs/open_pack.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// Takes packs through their life: filled in chunks/open/, sealed there, named in a commit, and only
// then moved to the PackStorage. So the catalog says what to do with whatever a crash leaves.
class PackWriter {
 public:
  PackWriter(Disk& disk, Layout layout, Catalog& catalog, PackStorage& storage)
      : disk_(disk), layout_(std::move(layout)), catalog_(catalog), storage_(storage) {}

  // Takes up what a crash left. The next commit finishes it.
  void recover();

  // A record that has been appended, and the Transaction in which to give it its chunk. No commit
  // comes between the two. Any thread may make one.
  class Appended {
   public:
    Appended(PackWriter& writer, Room& room, ByteView encoded_record);

    const Place& place() const { return place_; }
    Tables* operator->() const { return &*transaction_; }

   private:
    const Lock<Mutex> lock_;
    const Place place_;
    const Transaction transaction_;
  };

  // Has the next commit seal the pack being filled.
  void finish_pack();

  size_t packs_waiting() const { return packs_waiting_; }

  // The steps of Volume::commit, in order, for it alone to call. The second writes the catalog's
  // batch at a moment when every record that it names is durable.
  void seal_full_packs();
  void sync_and_write_batch(bool seals_all, bool folds);
  void store_sealed_packs();

 private:
  struct Unsealed {
    OpenPack pack;
    Room room;
  };
  struct Sealed {
    Pack pack;
    bool is_mostly_raw = false;
  };

  using SharedPack = std::shared_ptr<Unsealed>;

  Place append(Room& room, ByteView encoded) REQUIRES(mutex_);
  void start_pack(Room& room) REQUIRES(mutex_);
  void retire_current() REQUIRES(mutex_);
  std::function<void()> take_unsynced() REQUIRES(mutex_);
  void seal(const std::deque<SharedPack>& packs);

  Disk& disk_;
  const Layout layout_;
  Catalog& catalog_;
  PackStorage& storage_;

  std::atomic<size_t> packs_waiting_ = 0;  // full or sealed
  std::deque<Sealed> sealed_;              // the committing thread's

  Mutex mutex_{Rank::kOpenPack};
  SharedPack current_ GUARDED_BY(mutex_);
  std::deque<SharedPack> full_ GUARDED_BY(mutex_);
  bool has_unsynced_records_ GUARDED_BY(mutex_) = false;
  bool has_unsynced_names_ GUARDED_BY(mutex_) = false;
};

}  // namespace dedupfs::store
