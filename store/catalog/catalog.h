#pragma once

#include <atomic>

#include "store/base/error.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"
#include "store/catalog/entry_table.h"
#include "store/catalog/extent_table.h"
#include "store/catalog/lost_content.h"
#include "store/catalog/sketch_table.h"
#include "store/catalog/snapshot_table.h"
#include "store/catalog/xattr_table.h"
#include "store/disk/room.h"

namespace dedupfs::store {

class Tables {
  Database& database_;

 public:
  Tables(Database& connection, uint64_t key_bytes)
      : database_(connection), keys(connection, counters, key_bytes) {}

  static std::string schema();

  // For a volume at work, where no SQL but the tables' own changes rows or reads inodes.
  void enable_caches();
  void clear_caches() noexcept;

  Database& database() { return database_; }
  const Database& database() const { return database_; }

  Counters counters;
  InodeTable inodes{database_, counters};
  EntryTable entries{database_, counters};
  XattrTable xattrs{database_, counters};
  PackTable packs{database_, counters};
  KeyIndex keys;
  ChunkTable chunks{database_, counters, packs, keys};
  SketchTable sketches{database_, counters, keys};
  FragmentTable fragments{database_, counters};
  ExtentTable extents{database_, counters, chunks, fragments};
  SnapshotTable snapshots{database_, counters};
};

class Catalog;

// Sole access to the tables, for reading.
class Reading {
 public:
  ~Reading();

  const Tables* operator->() const UNCHECKED;
  const Tables& operator*() const { return *operator->(); }

 protected:
  friend class Catalog;

  explicit Reading(Catalog& catalog);

  Catalog& catalog_;
  const Lock<BriefMutex> lock_;
  const int exceptions_before_ = std::uncaught_exceptions();
  int64_t changes_ = 0;
};

// The same for changing them. What is done through one Transaction is committed together, in a
// batch with others. An exception that leaves it after a change loses the whole batch, so refuse
// first and change afterwards.
class Transaction : public Reading {
 public:
  ~Transaction();

  Tables* operator->() const UNCHECKED;
  Tables& operator*() const { return *operator->(); }

  // Has the batch committed although no row may have changed, as when only a counter has.
  void touch() const { operator->()->database().count_put_off_change(); }

 private:
  friend class Catalog;

  Transaction(Catalog& catalog, Room* lent_room, std::optional<Room> own_room);

  std::optional<Room> own_room_;
  Room& room_;
  const int64_t changes_before_;
};

// The SQLite catalog: its lock, its open batch, and whether the volume still takes changes.
class Catalog {
 public:
  // Keeps the database file as it is, at one commit, so that it can be copied without the lock.
  // Commits gather in the WAL meanwhile.
  class Still : Immovable {
   public:
    // `fold` must commit, and bring the file up to that commit.
    Still(Catalog& catalog, const std::function<void()>& fold);
    ~Still() { catalog_.is_still_ = false; }

    int64_t commit() const { return commit_; }
    uint64_t size_bytes() const { return size_bytes_; }

    // Whole pages. Throws EAGAIN if a fold has been forced after all.
    Bytes read(uint64_t offset, size_t length);

    // Runs `work` under the catalog's lock, if none has.
    void unless_changed(const std::function<void()>& work);

   private:
    Catalog& catalog_;
    int64_t commit_ = 0;
    uint64_t size_bytes_ = 0;
    uint64_t folds_ = 0;
  };

  static void create(Disk& disk, const Path& path, Inode root);

  // `cache_bytes` is for its pages and the newest keys together.
  enum class Caching { kOn, kOff };
  Catalog(Disk& disk, const Path& path, Access access, uint64_t cache_bytes, Caching caching,
          Log log, PageSource* source = nullptr);

  ~Catalog();

  Reading read() { return Reading(*this); }

  // Throws EROFS, with the reason, if the volume takes no changes.
  Transaction write(Room& room) { return {*this, &room, std::nullopt}; }
  Transaction write(Room&& room) { return {*this, nullptr, std::move(room)}; }

  // Room that nobody has checked, for a small change that must not be refused. It leans on the
  // floor. All other Room comes from the Volume.
  Room owe(const Debt& debt = {.rows = 1}) { return {ledger_, debt}; }
  const Ledger& ledger() const { return ledger_; }

  bool is_writable() const { return writable_; }
  void require_writable();
  bool has_changes() const { return batch_changes_ > 0; }

  // The batch's size, where 1 is as much as can be committed without holding up readers.
  double batch_fullness();

  // A generous estimate of the disk room that the batch, all Rooms and `more` need.
  uint64_t owed_bytes(const Debt& more = {}) const;

  // `listener` is called, under the lock, when a batch gets its first change.
  void on_first_change(std::function<void()> listener);

  // Turns the volume read-only for good, because something acknowledged cannot be made durable.
  void fail(const std::string& reason);

  // Throws EIO, with the reason, if that has happened.
  void throw_if_failed();

  LostContent& lost_content() { return lost_content_; }

  // Has the next commit's number be above this one, unless the last one's is at least that.
  void number_commits_after(int64_t commit);

  // Call it once, before any chunk is added. Returns whether a crash has left a WAL, which must not
  // be emptied before this change is durable.
  bool pass_over_ids_of_lost_commits();

  // Reads the database file from disk, in steps. Throws Damage at a page that fails its checksum.
  void verify_file(Progress& progress);

  // Shrinking the file: by moving a few pages from its end, or by rewriting it tightly, which
  // holds the lock throughout and is skipped if a batch is open.
  uint64_t free_pages();
  void release_pages(Room& room, uint64_t count);
  void rewrite();

  uint64_t size_bytes() const { return database_bytes_; }
  DatabaseFile::Mended mended_pages() { return file_.mended(); }
  bool is_still() const { return is_still_; }

  // The steps of Volume::commit, for it alone to call: the first holds the lock and mostly fills
  // the page cache; the second waits for the disk.
  enum class Fold { kWhenDue, kUnlessStill, kNow };
  void write_batch(Fold fold);
  void sync_batch();
  void require_in_place() { wal_.require_in_place(); }

  // Gives back the room of a folded WAL, unless a new batch has begun.
  void empty_wal();

  // Returns whether there is one by now. No change can be committed without that inode.
  bool create_wal();
  void close();

 private:
  friend class Reading;
  friend class Transaction;

  void end_transaction(int64_t changes, bool threw) noexcept REQUIRES(mutex_);
  void lose_batch() noexcept REQUIRES(mutex_);
  void fail_locked(const std::string& reason) REQUIRES(mutex_);
  void throw_if_failed_locked() const REQUIRES(mutex_);
  void require_writable_locked() const REQUIRES(mutex_);
  void fold_locked() REQUIRES(mutex_);
  void measure_files() REQUIRES(mutex_);
  void measure_uncopied();

  const Log log_;
  Ledger ledger_;
  LostContent lost_content_;
  std::atomic<bool> writable_;
  std::atomic<uint64_t> batch_changes_ = 0;
  std::atomic<uint64_t> batch_misses_ = 0;  // pages that its changes had to read
  std::atomic<uint64_t> batch_value_bytes_ = 0;
  std::atomic<uint64_t> database_bytes_ = 0;
  std::atomic<uint64_t> wal_spare_bytes_ = 0;
  std::atomic<uint64_t> uncopied_bytes_ = 0;  // new pages that are only in the WAL so far
  std::atomic<bool> is_still_ = false;
  std::atomic<uint64_t> folds_ = 0;

  BriefMutex mutex_{Rank::kCatalog};
  Database database_ GUARDED_BY(mutex_);
  DatabaseFile& file_;
  WalFile& wal_;
  Tables tables_ GUARDED_BY(mutex_);
  Counters committed_ GUARDED_BY(mutex_);
  int64_t folded_commit_ GUARDED_BY(mutex_) = 0;
  std::string failure_ GUARDED_BY(mutex_);
  std::function<void()> on_first_change_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
