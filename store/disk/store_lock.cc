#include "store/disk/store_lock.h"

#include <fmt/core.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/stat.h>

#include <chrono>
#include <thread>

namespace dedupfs::store {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// umount returns before the daemon learns of it, so a busy holder gets this long to notice.
constexpr auto kGrace = 2s;

Descriptor open_directory(const Path& path) {
  return Descriptor(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

bool try_lock(const Descriptor& directory, int kind, const Layout& layout) {
  const bool locked = ::flock(directory.get(), kind | LOCK_NB) == 0;
  throw_errno_if(!locked && errno != EWOULDBLOCK, "lock", layout.root.native());
  return locked;
}

bool holder_is_busy(const Layout& layout) {
  const Descriptor busy = open_directory(layout.chunks());
  return !busy || !try_lock(busy, LOCK_SH, layout);
}

// Returns the owner's lock, or nothing if the holder stays busy.
Descriptor take_ownership(const Layout& layout, const Log& log) {
  Descriptor owner = open_directory(layout.root);
  throw_errno_if(!owner, "open", layout.root.native());
  const auto start = Clock::now();
  auto deadline = start + kGrace;
  bool told = false;
  while (!try_lock(owner, LOCK_EX, layout)) {
    const auto now = Clock::now();
    if (!holder_is_busy(layout)) {
      deadline = now + kGrace;
      if (now > start + kGrace && !std::exchange(told, true)) {
        log(fmt::format("waiting for the last mount of {} to finish", layout.root.native()));
      }
    } else if (now > deadline) {
      return Descriptor();
    }
    std::this_thread::sleep_for(2ms);
  }
  return owner;
}

}  // namespace

StoreLock::StoreLock(const Layout& layout, const Log& log)
    : root_(absolute(layout.root)),
      owner_(take_ownership(layout, log)),
      busy_(open_directory(layout.chunks())) {
  // Others only glance at this one, unless chunks/ has been moved here from a STORE in use.
  for (const auto end = Clock::now() + kGrace;
       owner_ && busy_ && !try_lock(busy_, LOCK_EX, layout);) {
    if (Clock::now() > end) {
      owner_ = Descriptor();
    }
    std::this_thread::sleep_for(2ms);
  }
  if (!owner_) {
    throw Error(EBUSY, fmt::format("{} is in use by another process", layout.root.native()));
  }
}

void StoreLock::require_in_place() const {
  if (!is_in_place()) {
    throw Error(
        EIO, fmt::format("the volume that was opened in {} is not there any more", root_.native()));
  }
}

PackHold::PackHold(const Layout& layout, const std::function<void()>& if_first)
    : directory_(open_directory(layout.mirrors())) {
  throw_errno_if(!directory_, "open", layout.mirrors().native());
  if (try_lock(directory_, LOCK_EX, layout)) {
    if_first();
  }
  throw_errno_if(::flock(directory_.get(), LOCK_SH) != 0, "lock", layout.mirrors().native());
}

bool PackHold::is_taken(const Layout& layout) {
  const Descriptor directory = open_directory(layout.mirrors());
  return directory && !try_lock(directory, LOCK_EX, layout);
}

int OwnersDisk::open(const char* path, int flags) {
  const auto call = [&] { return disk_.open(path, flags); };
  return (flags & O_CREAT) != 0 ? as_owner(call) : call();
}

int OwnersDisk::mkdir(const char* path) {
  return as_owner([&] { return disk_.mkdir(path); });
}

// These ids are the thread's own. The owner may lack a right or the room that root has.
int OwnersDisk::as_owner(const std::function<int()>& make) const {
  struct stat store {};
  if (store_ < 0 || ::geteuid() != 0 || ::fstat(store_, &store) != 0 || store.st_uid == 0) {
    return make();
  }
  const int group = ::setfsgid(store.st_gid);
  const int user = ::setfsuid(store.st_uid);
  const int result = make();
  const int failure = errno;
  ::setfsuid(user);
  ::setfsgid(group);
  errno = failure;
  return result < 0 && (failure == EACCES || failure == ENOSPC || failure == EDQUOT) ? make()
                                                                                     : result;
}

bool AnchoredDisk::refuses() const {
  if (lock_ == nullptr || lock_->is_in_place()) {
    return false;
  }
  errno = ESTALE;
  return true;
}

bool StoreLock::is_free(const Layout& layout) {
  const Descriptor owner = open_directory(layout.root);
  return owner && ::access(layout.format().c_str(), F_OK) == 0 && try_lock(owner, LOCK_SH, layout);
}

bool StoreLock::wait_until_free(const Layout& layout, const Log& log) {
  return static_cast<bool>(take_ownership(layout, log));
}

}  // namespace dedupfs::store
