#pragma once

#include <atomic>
#include <climits>
#include <functional>
#include <mutex>
#include <string>

#include "store/disk/descriptor.h"
#include "store/disk/disk.h"
#include "tests/support/unsynced.h"

namespace dedupfs::test {

// A Disk whose changes a test can watch, pause or fail. It forgets what was not synced, but its
// syncs do not wait for the real disk.
class TestDisk : public store::Disk {
 public:
  enum class Call { kCreate, kWrite, kSync, kResize, kAllocate, kRename, kUnlink, kMkdir };

  // Is asked before each change, from the thread that makes it. Returns an errno, or 0 to go ahead.
  using Hook = std::function<int(Call call, const std::string& path)>;

  // The errno for a call of a process that has died. With any other, a sync drops its bytes.
  static constexpr int kNeverMade = EOWNERDEAD;

  void set_hook(Hook hook);

  // Makes that many reads of this byte of a file fail, wherever the file is moved.
  void make_unreadable(const std::string& path, uint64_t offset, int reads = INT_MAX);

  // `also` runs while nothing can change.
  Moment moment(
      const Path& top, const std::function<void()>& also = [] {});

  // Leaves below `top` what `Moment::after_power_cut` says. Nothing may be using the disk.
  void cut_power(const Path& top, uint64_t seed);

  // Has the directory hold that image, durably.
  void restore(const Image& image, const Path& top);

  ssize_t pread(int fd, MutableByteView bytes, uint64_t offset) override;
  int open(const char* path, int flags) override;
  ssize_t pwrite(int fd, ByteView bytes, uint64_t offset) override;
  int fdatasync(int fd) override;
  int ftruncate(int fd, uint64_t size_bytes) override;
  int fallocate(int fd, uint64_t offset, uint64_t length) override;
  int rename(const char* from, const char* to) override;
  int unlink(const char* path) override;
  int mkdir(const char* path) override;

 private:
  bool fails(Call call, const std::function<std::string()>& path);
  bool fails(Call call, int fd);
  int change_names(const std::vector<Path>& paths, const std::function<int()>& call);
  ssize_t write(int fd, ByteView bytes, uint64_t offset);
  bool fails(Call call, const char* path);

  std::mutex mutex_;
  Hook hook_;
  Unsynced unsynced_;
  store::Descriptor bad_file_held_;  // so that no other file gets its inode number
  std::atomic<ino_t> bad_file_ = 0;
  std::atomic<uint64_t> bad_offset_ = 0;
  std::atomic<int> bad_reads_ = 0;
};

}  // namespace dedupfs::test
