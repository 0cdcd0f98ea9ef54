#include "store/disk/reserve.h"

#include <fcntl.h>

#include <algorithm>
#include <bit>
#include <cerrno>

namespace dedupfs::store {
namespace {

constexpr uint64_t kSmallestFloor = kMiB;
constexpr uint64_t kLargestFloor = 48 * kMiB;  // enough to repack and to copy a small catalog
constexpr uint64_t kStepBytes = 256 * kKiB;
constexpr uint64_t kDiskBlockBytes = 4 * kKiB;
constexpr uint64_t kFewestInodes = 32;
constexpr std::chrono::milliseconds kInodesGoodFor(1);

bool disk_is_full() { return errno == ENOSPC || errno == EDQUOT; }

}  // namespace

Reserve::Reserve(Disk& disk, Path path) : DiskLayer(disk), path_(std::move(path)) {
  file_ = Descriptor(disk_.open(path_.c_str(), O_RDWR));
  held_bytes_ = file_ ? std::min<uint64_t>(allocated_bytes(path_), file_size(path_)) : 0;
  measure_floor();
}

bool Reserve::secure(uint64_t owed_bytes) {
  const Lock lock(mutex_);
  return has_inodes() && hold(wanted_bytes(owed_bytes));
}

bool Reserve::secure_for_copy(uint64_t owed_bytes) {
  const Lock lock(mutex_);
  return hold(wanted_bytes(owed_bytes));
}

// They cannot be held, so a margin is left for packs and copies.
bool Reserve::has_inodes() {
  const auto now = std::chrono::steady_clock::now();
  if (now > inodes_seen_at_ + kInodesGoodFor) {
    if (has_fewer_inodes_than(kFewestInodes)) {
      return false;
    }
    inodes_seen_at_ = now;
  }
  return true;
}

// A disk with no limit reports none.
bool Reserve::has_fewer_inodes_than(uint64_t count) {
  struct statvfs space {};
  return disk_.statvfs(path_.parent_path().c_str(), space) == 0 && space.f_files > 0 &&
         space.f_favail < count;
}

bool Reserve::secure_from_floor(uint64_t owed_bytes) {
  const Lock lock(mutex_);
  return hold(owed_bytes);
}

void Reserve::fit(uint64_t owed_bytes) {
  const Lock lock(mutex_);
  measure_floor();
  const uint64_t wanted = wanted_bytes(owed_bytes);
  if (held_bytes_ > wanted) {
    shrink_to(wanted);
  } else if (!grow_to(wanted)) {
    for (uint64_t step = std::bit_floor(wanted - held_bytes_); step >= kDiskBlockBytes; step /= 2) {
      grow_to(std::min(wanted, held_bytes_ + step));
    }
  }
}

// Rounding down lets small debts lean on the floor, so a loop of small fsyncs resizes nothing.
uint64_t Reserve::wanted_bytes(uint64_t owed_bytes) {
  if (written_since_measure_ > 4 * kMiB) {
    measure_floor();
  }
  return (floor_bytes_ + owed_bytes) / kStepBytes * kStepBytes;
}

void Reserve::measure_floor() {
  written_since_measure_ = 0;
  floor_bytes_ = kSmallestFloor;
  struct statvfs space {};
  if (disk_.statvfs(path_.parent_path().c_str(), space) != 0) {
    return;
  }
  const uint64_t room = space.f_bavail * space.f_frsize + held_bytes_;
  const uint64_t largest = std::min(kLargestFloor, space.f_blocks * space.f_frsize / 8);
  if (room < 6 * largest) {
    floor_bytes_ = std::max(kSmallestFloor, std::min(largest, (6 * largest - room) / 4));
  }
}

bool Reserve::hold(uint64_t bytes) {
  return held_bytes_ >= bytes || grow_to(bytes + bytes / 4) || grow_to(bytes);
}

bool Reserve::grow_to(uint64_t bytes) {
  if (held_bytes_ >= bytes) {
    return true;
  }
  if (!file_) {
    file_ = Descriptor(disk_.open(path_.c_str(), O_RDWR | O_CREAT));
  }
  if (!file_) {
    return false;
  }
  if (disk_.fallocate(file_.get(), held_bytes_, bytes - held_bytes_) == 0) {
    held_bytes_ = bytes;
    return true;
  }
  if (errno == EOPNOTSUPP) {
    // Nothing can be held on this kind of filesystem; the room being there is the next best.
    struct statvfs space {};
    return disk_.statvfs(path_.c_str(), space) == 0 && space.f_bavail * space.f_frsize >= bytes;
  }
  // A failed fallocate may keep the blocks it found.
  shrink_to(held_bytes_);
  return false;
}

bool Reserve::shrink_to(uint64_t bytes) {
  if (disk_.ftruncate(file_.get(), bytes) != 0) {
    return false;
  }
  held_bytes_ = bytes;
  return true;
}

// If blocks are not what the call lacks, those that it was given are still owed to others.
bool Reserve::give_back(uint64_t& given_bytes) {
  const Lock lock(mutex_);
  const uint64_t step = std::min(held_bytes_, kStepBytes);
  if (step > 0 && shrink_to(held_bytes_ - step)) {
    given_bytes += step;
    return true;
  }
  grow_to(held_bytes_ + given_bytes);
  return false;
}

template <typename Call>
auto Reserve::spending(Call call, bool needs_inode) {
  auto result = call();
  for (uint64_t given_bytes = 0; result < 0 && disk_is_full(); result = call()) {
    const int cause = errno;
    if ((needs_inode && has_fewer_inodes_than(1)) || !give_back(given_bytes)) {
      errno = cause;
      break;
    }
  }
  return result;
}

int Reserve::open(const char* path, int flags) {
  return spending([&] { return disk_.open(path, flags); }, true);
}

ssize_t Reserve::pwrite(int fd, ByteView bytes, uint64_t offset) {
  written_since_measure_ += bytes.size();
  return spending([&] { return disk_.pwrite(fd, bytes, offset); });
}

int Reserve::rename(const char* from, const char* to) {
  return spending([&] { return disk_.rename(from, to); });
}

int Reserve::mkdir(const char* path) {
  return spending([&] { return disk_.mkdir(path); }, true);
}

}  // namespace dedupfs::store
