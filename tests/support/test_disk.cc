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
  bad_file_held_ = store::Descriptor(::open(path.c_str(), O_PATH | O_CLOEXEC));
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

Moment TestDisk::moment(const Path& top, const std::function<void()>& also) {
  const std::lock_guard lock(mutex_);
  also();
  return unsynced_.moment(top);
}

void TestDisk::cut_power(const Path& top, uint64_t seed) {
  restore(moment(top).after_power_cut(seed), top);
}

void TestDisk::restore(const Image& image, const Path& top) {
  const std::lock_guard lock(mutex_);
  unsynced_.clear();
  lay_out(image, top);
}

int TestDisk::change_names(const std::vector<Path>& paths, const std::function<int()>& call) {
  const std::lock_guard lock(mutex_);
  return unsynced_.change_names(paths, call);
}

int TestDisk::open(const char* path, int flags) {
  if ((flags & O_CREAT) == 0) {
    return Disk::open(path, flags);
  }
  if (fails(Call::kCreate, path)) {
    return -1;
  }
  return change_names({path}, [&] {
    const int fd = Disk::open(path, flags & ~O_TRUNC);
    if (fd >= 0 && (flags & O_TRUNC) != 0) {
      unsynced_.note_resize(fd, 0);
      Disk::ftruncate(fd, 0);
    }
    return fd;
  });
}

ssize_t TestDisk::write(int fd, ByteView bytes, uint64_t offset) {
  const std::lock_guard lock(mutex_);
  unsynced_.note_write(fd, offset, bytes);
  return Disk::pwrite(fd, bytes, offset);
}

ssize_t TestDisk::pwrite(int fd, ByteView bytes, uint64_t offset) {
  if (!fails(Call::kWrite, fd)) {
    return write(fd, bytes, offset);
  }
  // A failed write may have been partly done.
  const int code = errno;
  write(fd, bytes.first(bytes.size() / 2), offset);
  errno = code;
  return -1;
}

int TestDisk::fdatasync(int fd) {
  const int code = fails(Call::kSync, fd) ? errno : 0;
  const std::lock_guard lock(mutex_);
  if (code == 0) {
    unsynced_.note_sync(fd);
  } else if (code != kNeverMade) {
    unsynced_.note_failed_sync(fd);
  }
  errno = code;
  return code == 0 ? 0 : -1;
}

int TestDisk::ftruncate(int fd, uint64_t size_bytes) {
  if (fails(Call::kResize, fd)) {
    return -1;
  }
  const std::lock_guard lock(mutex_);
  unsynced_.note_resize(fd, size_bytes);
  return Disk::ftruncate(fd, size_bytes);
}

int TestDisk::fallocate(int fd, uint64_t offset, uint64_t length) {
  return fails(Call::kAllocate, fd) ? -1 : Disk::fallocate(fd, offset, length);
}

int TestDisk::rename(const char* from, const char* to) {
  return fails(Call::kRename, to)
             ? -1
             : change_names({from, to}, [&] { return Disk::rename(from, to); });
}

int TestDisk::unlink(const char* path) {
  return fails(Call::kUnlink, path) ? -1 : change_names({path}, [&] { return Disk::unlink(path); });
}

int TestDisk::mkdir(const char* path) {
  return fails(Call::kMkdir, path) ? -1 : change_names({path}, [&] { return Disk::mkdir(path); });
}

}  // namespace dedupfs::test
