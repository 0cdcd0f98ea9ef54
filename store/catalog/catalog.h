#pragma once

#include <atomic>
#include <mutex>

#include "store/brief_mutex.h"
#include "store/catalog/entry_table.h"
#include "store/catalog/extent_table.h"
#include "store/catalog/sketch_table.h"
#include "store/catalog/snapshot_table.h"
#include "store/catalog/xattr_table.h"
#include "store/error.h"
#include "store/progress.h"

namespace dedupfs::store {

struct Tables {
  Tables(Database& connection, uint64_t key_bytes)
      : database(connection), keys(connection, counters, key_bytes) {}

  static std::string schema();

  // For a volume at work, where no SQL but the tables' own changes rows or reads inodes.
  void enable_caches();
  void clear_caches() noexcept;

  Database& database;
  Counters counters;
  InodeTable inodes{database, counters};
  EntryTable entries{database, counters};
  XattrTable xattrs{database, counters};
  PackTable packs{database, counters};
  KeyIndex keys;
  ChunkTable chunks{database, counters, packs, keys};
  SketchTable sketches{database, counters, keys};
  FragmentTable fragments{database, counters};
  ExtentTable extents{database, counters, chunks, fragments};
  SnapshotTable snapshots{database, counters};
};

class Catalog;

// Sole access to the tables. What is done through one Transaction is committed together, in a
// batch with others. An exception that leaves it after a change loses the whole batch, so refuse
// first and change afterwards.
class Transaction {
 public:
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;
  ~Transaction();

  Tables* operator->() const;
  Tables& operator*() const { return *operator->(); }

  // Has the batch committed although no row may have changed, as when only a counter has.
  void touch() const;

 private:
  friend class Catalog;
  Transaction(Catalog& catalog, Access access);

  Catalog& catalog_;
  const std::lock_guard<BriefMutex> lock_;
  const Access access_;
  const int64_t changes_before_;
  const int exceptions_before_ = std::uncaught_exceptions();
};

// The SQLite catalog: its lock, its open batch, and whether the volume still takes changes.
class Catalog {
 public:
  // Keeps the database file as it is, at one commit, so that it can be copied without the lock.
  // Commits gather in the WAL meanwhile.
  class Still {
   public:
    // `checkpoint` must commit, and bring the file up to that commit.
    Still(Catalog& catalog, const std::function<void()>& checkpoint);
    Still(const Still&) = delete;
    Still& operator=(const Still&) = delete;
    ~Still() { catalog_.is_still_ = false; }

    int64_t commit() const { return commit_; }
    uint64_t size_bytes() const { return size_bytes_; }

    // Whole pages. Throws EAGAIN if a checkpoint has been forced after all.
    Bytes read(uint64_t offset, size_t length);

   private:
    Catalog& catalog_;
    int64_t commit_ = 0;
    uint64_t size_bytes_ = 0;
    uint64_t checkpoints_ = 0;
  };

  static void create(Disk& disk, const Path& path, Inode root);

  // `cache_bytes` is for its pages and the newest keys together.
  Catalog(Disk& disk, const Path& path, Access access, uint64_t cache_bytes, Log log);

  // It may still write to temporary tables.
  Transaction read() { return {*this, Access::kReadOnly}; }

  // Throws EROFS, with the reason, if the volume takes no changes.
  Transaction write() { return {*this, Access::kReadWrite}; }

  bool is_writable() const { return writable_; }
  void require_writable();
  bool has_changes() const { return batch_changes_ > 0; }

  // The batch's size, where 1 is as much as can be committed without holding up readers.
  double batch_fullness();

  // A generous estimate of the disk room that committing the batch and `more_rows` changes needs.
  uint64_t owed_bytes(uint64_t more_rows) const;

  // `listener` is called, under the lock, when a batch gets its first change.
  void on_first_change(std::function<void()> listener);

  // Turns the volume read-only for good, because something acknowledged cannot be made durable.
  void fail(const std::string& reason);

  // Throws EIO, with the reason, if that has happened.
  void throw_if_failed();

  // Has the next commit's number be above this one, unless the last one's is at least that.
  void number_commits_after(int64_t commit);

  // Reads the database file from disk, in steps. Throws Damage at a page that fails its checksum.
  void verify_file(Progress& progress);

  // Shrinking the file: by moving a few pages from its end, or by rewriting it tightly, which
  // holds the lock throughout and is skipped if a batch is open.
  uint64_t free_pages();
  void release_pages(uint64_t count);
  void rewrite();

  uint64_t size_bytes() const { return database_bytes_; }
  bool is_still() const { return is_still_; }

  // The steps of Volume::commit, for it alone to call: the first holds the lock and mostly fills
  // the page cache; the second waits for the disk.
  void write_batch(bool checkpoint);
  void sync_batch();
  void require_in_place() { database_.require_in_place(); }

  // Gives back the room of a checkpointed WAL, unless a new batch has begun.
  void empty_wal();
  void close();

 private:
  friend class Transaction;

  void end_transaction(int64_t changes, bool threw) noexcept;
  void lose_batch() noexcept;
  void fail_locked(const std::string& reason);
  void throw_if_failed_locked() const;
  void require_writable_locked() const;
  void checkpoint_locked();
  void measure_files();
  void measure_uncopied();

  const Log log_;
  std::atomic<bool> writable_;
  std::atomic<uint64_t> batch_changes_ = 0;
  std::atomic<uint64_t> batch_misses_ = 0;  // pages that its changes had to read
  std::atomic<uint64_t> batch_value_bytes_ = 0;
  std::atomic<uint64_t> database_bytes_ = 0;
  std::atomic<uint64_t> wal_spare_bytes_ = 0;
  std::atomic<uint64_t> uncopied_bytes_ = 0;  // new pages that are only in the WAL so far
  std::atomic<bool> is_still_ = false;
  std::atomic<uint64_t> checkpoints_ = 0;

  BriefMutex mutex_;
  Database database_;
  Tables tables_;
  Counters committed_;
  int64_t checkpointed_commit_ = 0;
  std::string failure_;
  std::function<void()> on_first_change_;
};

}  // namespace dedupfs::store
