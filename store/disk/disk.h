#pragma once

#include <sys/statvfs.h>
#include <sys/types.h>

#include "store/bytes.h"

namespace dedupfs::store {

// The system calls through which a volume, SQLite included, reaches its files. Each returns what
// the call it is named for returns, with errno set. Tests override them to fail or pause any one.
class Disk {
 public:
  Disk() = default;
  Disk(const Disk&) = delete;
  Disk& operator=(const Disk&) = delete;
  virtual ~Disk() = default;

  static Disk& system();

  virtual int open(const char* path, int flags);
  virtual ssize_t pread(int fd, MutableByteView bytes, uint64_t offset);
  virtual ssize_t pwrite(int fd, ByteView bytes, uint64_t offset);
  virtual int fdatasync(int fd);
  virtual int ftruncate(int fd, uint64_t size_bytes);
  virtual int fallocate(int fd, uint64_t offset, uint64_t length);
  virtual int rename(const char* from, const char* to);
  virtual int unlink(const char* path);
  virtual int mkdir(const char* path);
  virtual int statvfs(const char* path, struct statvfs& space);
};

}  // namespace dedupfs::store
