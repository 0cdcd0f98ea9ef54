#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include "store/disk/file.h"

namespace dedupfs::store {

enum class Access { kReadOnly, kReadWrite };

constexpr size_t kPageBytes = 4096;
constexpr size_t kPageChecksumBytes = 8;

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
};

// The database proper. Each page ends in a checksum, seeded with its place in the file.
class DatabaseFile : public PageFile {
 public:
  DatabaseFile(Disk& disk, const Path& path, Access access);

  size_t read(uint64_t offset, MutableByteView bytes) override;
  void write(uint64_t offset, ByteView bytes) override;
  void resize(uint64_t size_bytes) override { file_.resize(size_bytes); }
  uint64_t size_bytes() override { return file_.size_bytes(); }

  // SQLite leaves a page unwritten if it is free from the start, so this accepts one of zeros.
  void read_maybe_unused(uint64_t offset, MutableByteView page);

  // Only notes that a sync is due, so that a checkpoint does not keep readers waiting for it.
  void sync() override;

  // Does the sync that is due. Any thread may call. After one failure it always fails.
  void finish_sync();

 private:
  File file_;

  std::mutex sync_mutex_;
  bool sync_is_due_ = false;
  std::exception_ptr sync_failure_;
};

// The write-ahead log. SQLite checks its frames only when it recovers from a crash, so the
// checksums of the pages written since are kept here and checked at each read.
class WalFile : public PageFile {
 public:
  WalFile(Disk& disk, const Path& path, Access access, DatabaseFile& database);

  size_t read(uint64_t offset, MutableByteView bytes) override;
  void write(uint64_t offset, ByteView bytes) override;
  void resize(uint64_t size_bytes) override;
  uint64_t size_bytes() override { return file_ ? file_->size_bytes() : 0; }

  // Any thread may call.
  void sync() override;

  void remove();

 private:
  void open(int flags);

  Disk& disk_;
  DatabaseFile& database_;
  const Path path_;
  std::optional<File> file_;  // made at the first write, so that merely opening changes nothing
  std::atomic<bool> has_file_ = false;
  std::vector<std::optional<uint64_t>> frame_checksums_;
};

}  // namespace dedupfs::store
