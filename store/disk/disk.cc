#include "store/disk/disk.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <memory>
#include <string>

#include "store/disk/descriptor.h"

namespace dedupfs::store {
namespace {

ssize_t pread_past_cache(int fd, MutableByteView bytes, uint64_t offset) {
  const std::string path = "/proc/self/fd/" + std::to_string(fd);
  const Descriptor direct(::open(path.c_str(), O_RDONLY | O_DIRECT | O_CLOEXEC));
  const size_t skipped = offset % kSectorBytes;
  const size_t length = (skipped + bytes.size() + kSectorBytes - 1) / kSectorBytes * kSectorBytes;
  Bytes room(length + kSectorBytes);
  void* start = room.data();
  size_t room_bytes = room.size();
  auto* aligned = static_cast<uint8_t*>(std::align(kSectorBytes, length, start, room_bytes));
  const ssize_t count =
      ::pread(direct.get(), aligned, length, static_cast<off_t>(offset - skipped));
  if (count <= static_cast<ssize_t>(skipped)) {
    errno = EIO;
    return -1;
  }
  const size_t taken = std::min(bytes.size(), count - skipped);
  std::copy_n(aligned + skipped, taken, bytes.begin());
  return static_cast<ssize_t>(taken);
}

}  // namespace

Disk& Disk::system() {
  static Disk disk;
  return disk;
}

int Disk::open(const char* path, int flags) { return ::open(path, flags | O_CLOEXEC, 0600); }

// The kernel caches a file in pieces of up to megabytes, and one bad sector fails all of its piece.
ssize_t Disk::pread(int fd, MutableByteView bytes, uint64_t offset) {
  const ssize_t count = ::pread(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
  return count < 0 && errno == EIO ? pread_past_cache(fd, bytes, offset) : count;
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

int Disk::unlink(const char* path) { return std::remove(path); }

int Disk::mkdir(const char* path) { return ::mkdir(path, 0700); }

int Disk::statvfs(const char* path, struct statvfs& space) { return ::statvfs(path, &space); }

}  // namespace dedupfs::store
