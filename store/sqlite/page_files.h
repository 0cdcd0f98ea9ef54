#pragma once

#include <array>
#include <atomic>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "store/base/mutex.h"
#include "store/disk/read_clusters.h"
#include "store/sqlite/wal_layout.h"

namespace dedupfs::store {

constexpr size_t kPageChecksumBytes = 8;

uint64_t saved_checksum(ByteView page);
bool is_sound_page(ByteView page, uint64_t index);

// Where a database's damaged pages may be had again. It keeps the XOR of all pages' checksums, by
// which it knows them, and the last fold's mark, out of the way of damage to the WAL. Any thread
// may call.
class PageSource {
 public:
  virtual ~PageSource() = default;

  virtual bool has_sum() = 0;

  // A page with this checksum has come or gone.
  virtual void note_change(uint64_t checksum) = 0;

  // Before the file shows such changes, and once they are durable. Both are durable on return.
  virtual void begin_fold(const FoldMark& mark) = 0;
  virtual void finish_fold() = 0;
  virtual std::optional<FoldMark> last_fold() = 0;

  // As it last was, which may be out of date. Empty if it has none.
  virtual Bytes first_page() = 0;

  // All of these pages, by index, or none.
  virtual std::map<uint64_t, Bytes> find(const std::set<uint64_t>& damaged,
                                         uint64_t sum_of_others) = 0;
};

// One of the two files that SQLite keeps. Reads throw Damage rather than return altered bytes.
class PageFile {
 public:
  virtual ~PageFile() = default;

  // Returns how many of the bytes the file has.
  virtual size_t read(uint64_t offset, MutableByteView bytes) = 0;
  virtual void write(uint64_t offset, ByteView bytes) = 0;
  virtual void resize(uint64_t size_bytes) = 0;
  virtual void sync() = 0;
  virtual uint64_t size_bytes() = 0;

 protected:
  static constexpr size_t kWriteBytes = 256 * kKiB;
};

// The database proper. Each page ends in a checksum, seeded with its place in the file. Any thread
// may read.
class DatabaseFile : public PageFile {
 public:
  DatabaseFile(Disk& disk, const Path& path, Access access, PageSource* source);

  size_t read(uint64_t offset, MutableByteView bytes) override;
  void write(uint64_t offset, ByteView bytes) override;
  void resize(uint64_t size_bytes) override;
  uint64_t size_bytes() override { return size_bytes_; }
  void require_in_place() const { file_.require_in_place(); }
  uint64_t bytes_on_disk() const { return file_.size_bytes(); }

  // Whole pages. The one that SQLite sets aside for locks, and never writes, comes as zeros.
  Bytes read_pages(uint64_t offset, size_t length);

  // The damaged pages that reads have had from the source, until they are written and taken.
  struct Mended {
    uint64_t bytes = 0;
    int64_t at_s = 0;
    bool was_unreadable = false;
  };
  Mended mended();

  // Reads a page only to learn of its damage.
  void look_at(uint64_t offset);

  // Durably. Returns false if the disk refuses one. Nothing else may write meanwhile.
  bool write_mended_pages();
  uint64_t take_rewritten_bytes();

  // That is left to `release_and_sync`.
  void sync() override {}

  // Call it before the first change of each fold.
  void expect_fold(const FoldMark& mark) { expected_fold_ = mark; }
  std::optional<FoldMark> last_fold() const;

  // Between these two, changes are kept in memory and read from there.
  void hold_changes() { is_holding_ = true; }
  bool is_holding() const { return is_holding_; }
  void release_and_sync() UNCHECKED;

 private:
  using Page = std::array<uint8_t, kPageBytes>;

  uint64_t stated_pages();
  size_t read_unchecked(uint64_t offset, MutableByteView bytes);
  bool read_sound(uint64_t index, Page& page);
  bool read_mended(uint64_t index, Page& page);
  void search_for_damage() REQUIRES(search_mutex_);
  void note_gone(uint64_t index);
  File& file_to_change();

  File file_;
  ReadClusters clusters_;
  PageSource* const source_;               // or null
  std::optional<FoldMark> expected_fold_;  // until it has begun
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<uint64_t> size_bytes_;
  std::atomic<bool> is_holding_ = false;
  std::atomic<bool> has_refused_ = false;

  Mutex held_mutex_{Rank::kLeaf};
  std::map<uint64_t, Page> held_ GUARDED_BY(held_mutex_);  // by offset

  // By index. They stay after they are written, since the disk may fail there again.
  std::map<uint64_t, Bytes> mended_ GUARDED_BY(held_mutex_);
  std::set<uint64_t> unwritten_ GUARDED_BY(held_mutex_);
  uint64_t rewritten_bytes_ GUARDED_BY(held_mutex_) = 0;
  int64_t mended_at_s_ GUARDED_BY(held_mutex_) = 0;
  std::atomic<bool> was_unreadable_ = false;

  Mutex search_mutex_{Rank::kPageSearch};
  std::set<uint64_t> not_to_be_had_ GUARDED_BY(search_mutex_);
};

// The write-ahead log. SQLite checks its frames only when it recovers from a crash, so the
// checksums of the pages written since are kept here and checked at each read.
//
// A fold waits for the disk several times, and SQLite would keep every reader waiting too. So
// what it asks for is only noted, and `finish_fold` then does it in the same order.
class WalFile : public PageFile {
 public:
  WalFile(Disk& disk, const Path& path, Access access, DatabaseFile& database);

  size_t read(uint64_t offset, MutableByteView bytes) override;
  void write(uint64_t offset, ByteView bytes) override;
  void sync() override;
  uint64_t size_bytes() override;

  // SQLite calls this only to empty the log, as the last step of a fold.
  void resize(uint64_t size_bytes) override;

  // Any thread may call these two. After one failure both always fail, since a second sync
  // may succeed although the first has dropped the bytes.
  void sync_commits();
  void finish_fold();

  // Unless the disk is full.
  void create();
  bool has_file() const { return has_file_; }

  // The offsets in the database of the pages that it has frames for.
  std::set<uint64_t> logged_pages() const;

  // Of the file that an earlier process has left, or 0.
  uint64_t found_bytes() const { return found_bytes_; }

  // Of both files. Any thread may call.
  void require_in_place() const;

  // The file keeps its blocks after a fold, since overwriting them syncs faster.
  void give_back_room();
  void remove();

  // Whether frames have been written that no commit has followed, as when the cache overflows.
  bool has_uncommitted_frames() const { return has_uncommitted_frames_; }

 private:
  void open(int flags);
  void flush();
  void write_recovered_again();
  void prepare_for_fold();

  template <typename Work>
  void unless_failed(Work work);

  Disk& disk_;
  DatabaseFile& database_;
  const Path path_;
  std::optional<File> file_;  // made at the first write, so that merely opening changes nothing
  std::atomic<bool> has_file_ = false;
  uint64_t found_bytes_ = 0;
  std::vector<std::optional<uint64_t>> frame_checksums_;
  std::set<uint64_t> logged_pages_;

  Bytes buffer_;  // writes that follow each other, until a commit ends them
  uint64_t buffer_offset_ = 0;
  bool frame_is_commit_ = false;
  std::atomic<bool> has_uncommitted_frames_ = false;
  bool has_frames_;                    // that recovery could find
  std::optional<FoldMark> committed_;  // none for an earlier process's log

  // How far an earlier process's log has been read, until the first sync.
  std::atomic<bool> is_recovering_;
  std::atomic<uint64_t> recovered_bytes_ = 0;

  std::atomic<bool> finish_is_due_ = false;  // stays set if finishing fails

  Mutex sync_mutex_{Rank::kWalSync};
  std::exception_ptr sync_failure_ GUARDED_BY(sync_mutex_);
};

}  // namespace dedupfs::store
