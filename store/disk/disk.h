#pragma once

#include <sys/statvfs.h>
#include <sys/types.h>

#include "store/base/bytes.h"
#include "store/base/immovable.h"

namespace dedupfs::store {

// The least that a disk loses at once, as far as a filesystem on it can tell.
constexpr size_t kSectorBytes = 4 * kKiB;

// The system calls through which a volume, SQLite included, reaches its files. Each returns what
// the call it is named for returns, with errno set. Tests override them to fail or pause any one.
class Disk : Immovable {
 public:
  virtual ~Disk() = default;

  static Disk& system();

  virtual int open(const char* path, int flags);
  virtual ssize_t pread(int fd, MutableByteView bytes, uint64_t offset);
  virtual ssize_t pwrite(int fd, ByteView bytes, uint64_t offset);
  virtual int fdatasync(int fd);
  virtual int ftruncate(int fd, uint64_t size_bytes);
  virtual int fallocate(int fd, uint64_t offset, uint64_t length);
  virtual int rename(const char* from, const char* to);
  virtual int unlink(const char* path);  // of an empty folder too
  virtual int mkdir(const char* path);
  virtual int statvfs(const char* path, struct statvfs& space);
};

// Passes each call on, for a Disk that adds something to a few.
class DiskLayer : public Disk {
 public:
  explicit DiskLayer(Disk& below) : disk_(below) {}

  ssize_t pread(int fd, MutableByteView bytes, uint64_t offset) override {
    return disk_.pread(fd, bytes, offset);
  }
  ssize_t pwrite(int fd, ByteView bytes, uint64_t offset) override {
    return disk_.pwrite(fd, bytes, offset);
  }
  int fallocate(int fd, uint64_t offset, uint64_t length) override {
    return disk_.fallocate(fd, offset, length);
  }
  int open(const char* path, int flags) override { return disk_.open(path, flags); }
  int fdatasync(int fd) override { return disk_.fdatasync(fd); }
  int ftruncate(int fd, uint64_t size_bytes) override { return disk_.ftruncate(fd, size_bytes); }
  int rename(const char* from, const char* to) override { return disk_.rename(from, to); }
  int unlink(const char* path) override { return disk_.unlink(path); }
  int mkdir(const char* path) override { return disk_.mkdir(path); }
  int statvfs(const char* path, struct statvfs& room) override { return disk_.statvfs(path, room); }

 protected:
  Disk& disk_;
};

}  // namespace dedupfs::store
