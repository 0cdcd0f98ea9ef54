#include "store/disk/disk.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>

namespace dedupfs::store {

Disk& Disk::system() {
  static Disk disk;
  return disk;
}

int Disk::open(const char* path, int flags) { return ::open(path, flags | O_CLOEXEC, 0600); }

ssize_t Disk::pread(int fd, MutableByteView bytes, uint64_t offset) {
  return ::pread(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
}

ssize_t Disk::pwrite(int fd, ByteView bytes, uint64_t offset) {
  return ::pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
}

int Disk::fdatasync(int fd) { return ::fdatasync(fd); }

int Disk::ftruncate(int fd, uint64_t size_bytes) {
  return ::ftruncate(fd, static_cast<off_t>(size_bytes));
}

int Disk::fallocate(int fd, uint64_t offset, uint64_t length) {
  return ::fallocate(fd, 0, static_cast<off_t>(offset), static_cast<off_t>(length));
}

int Disk::rename(const char* from, const char* to) { return ::rename(from, to); }

int Disk::unlink(const char* path) { return ::unlink(path); }

int Disk::mkdir(const char* path) { return ::mkdir(path, 0700); }

int Disk::statvfs(const char* path, struct statvfs& space) { return ::statvfs(path, &space); }

}  // namespace dedupfs::store
