#pragma once

#include <atomic>
#include <deque>
#include <memory>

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

  // Appends a record, then has `note` enter it in the catalog before any commit can come between.
  // Any thread may call.
  void append(const Record& record, const std::function<void(Tables&, const Place&)>& note);

  // Has the next commit seal the pack being filled.
  void finish_pack();

  size_t packs_waiting() const { return packs_waiting_; }

  // The disk room that sealing will take, which an unmount and the mount after a crash must find.
  uint64_t owed_bytes() const { return unsealed_records_ * ContentsEntry::kEncodedBytes; }

  // The steps of Volume::commit, in order, for it alone to call. While the lock that
  // `pause_and_sync` returns is held, every record that the catalog names is durable.
  void seal_full_packs();
  [[nodiscard]] std::unique_lock<std::mutex> pause_and_sync();
  void seal_all(const std::unique_lock<std::mutex>& paused);
  void store_sealed_packs();

 private:
  using SharedPack = std::shared_ptr<OpenPack>;

  void start_pack();
  void retire_current();
  void seal(const std::deque<SharedPack>& packs);

  Disk& disk_;
  const Layout layout_;
  Catalog& catalog_;
  PackStorage& storage_;
  std::atomic<uint64_t> unsealed_records_ = 0;
  std::atomic<size_t> packs_waiting_ = 0;  // full or sealed
  std::deque<Pack> sealed_;                // the committing thread's

  std::mutex mutex_;
  SharedPack current_;
  std::deque<SharedPack> full_;
  bool has_unsynced_records_ = false;
  bool has_unsynced_names_ = false;
};

}  // namespace dedupfs::store
