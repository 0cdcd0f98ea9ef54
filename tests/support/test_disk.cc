#include "tests/support/test_disk.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>

namespace dedupfs::test {

void TestDisk::set_hook(Hook hook) {
  const std::lock_guard lock(mutex_);
  hook_ = std::move(hook);
}

bool TestDisk::fails(Call call, const std::function<std::string()>& path) {
  std::unique_lock lock(mutex_);
  const Hook hook = hook_;
  lock.unlock();
  errno = hook ? hook(call, path()) : 0;
  return errno != 0;
}

bool TestDisk::fails(Call call, int fd) {
  return fails(call, [fd] {
    return std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd)).native();
  });
}

bool TestDisk::fails(Call call, const char* path) {
  return fails(call, [path] { return std::string(path); });
}

void TestDisk::make_unreadable(const std::string& path, uint64_t offset, int reads) {
  struct stat status {};
  ::stat(path.c_str(), &status);
  bad_offset_ = offset;
  bad_reads_ = reads;
  bad_file_ = status.st_ino;
}

ssize_t TestDisk::pread(int fd, MutableByteView bytes, uint64_t offset) {
  struct stat status {};
  if (bad_file_ != 0 && offset <= bad_offset_ && bad_offset_ < offset + bytes.size() &&
      ::fstat(fd, &status) == 0 && status.st_ino == bad_file_ && bad_reads_-- > 0) {
    errno = EIO;
    return -1;
  }
  return Disk::pread(fd, bytes, offset);
}

int TestDisk::open(const char* path, int flags) {
  return (flags & O_CREAT) != 0 && fails(Call::kCreate, path) ? -1 : Disk::open(path, flags);
}

ssize_t TestDisk::pwrite(int fd, ByteView bytes, uint64_t offset) {
  if (!fails(Call::kWrite, fd)) {
    return Disk::pwrite(fd, bytes, offset);
  }
  // A failed write may have been partly done.
  const int code = errno;
  Disk::pwrite(fd, bytes.first(bytes.size() / 2), offset);
  errno = code;
  return -1;
}

int TestDisk::fdatasync(int fd) { return fails(Call::kSync, fd) ? -1 : 0; }

int TestDisk::ftruncate(int fd, uint64_t size_bytes) {
  return fails(Call::kResize, fd) ? -1 : Disk::ftruncate(fd, size_bytes);
}

int TestDisk::fallocate(int fd, uint64_t offset, uint64_t length) {
  return fails(Call::kAllocate, fd) ? -1 : Disk::fallocate(fd, offset, length);
}

int TestDisk::rename(const char* from, const char* to) {
  return fails(Call::kRename, to) ? -1 : Disk::rename(from, to);
}

int TestDisk::unlink(const char* path) {
  return fails(Call::kUnlink, path) ? -1 : Disk::unlink(path);
}

int TestDisk::mkdir(const char* path) { return fails(Call::kMkdir, path) ? -1 : Disk::mkdir(path); }

}  // namespace dedupfs::test
