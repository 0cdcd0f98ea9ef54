#include "tools/common/detaching.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <fstream>
#include <thread>

#include "fs/fuse/captured_errors.h"
#include "store/base/immovable.h"
#include "store/disk/layout.h"
#include "tools/common/mount_health.h"

namespace dedupfs::tools {
namespace {

// Throws `failure_code`, with the program's own words, if it fails.
void run_program(std::vector<std::string> words, int failure_code) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) {
    arguments.push_back(word.data());
  }
  arguments.push_back(nullptr);
  const fs::fuse::CapturedErrors errors(fs::fuse::CapturedErrors::Of::kChild);
  posix_spawn_file_actions_t files;
  ::posix_spawn_file_actions_init(&files);
  ::posix_spawn_file_actions_adddup2(&files, errors.fd(), STDERR_FILENO);
  pid_t child = 0;
  const int error =
      ::posix_spawnp(&child, arguments[0], &files, nullptr, arguments.data(), environ);
  ::posix_spawn_file_actions_destroy(&files);
  errno = error;
  int status = 0;
  throw_errno_if(errno != 0 || ::waitpid(child, &status, 0) < 0, "run", words[0]);
  if (status != 0) {
    throw Error(failure_code, errors.line());
  }
}

// Unmounting goes by path, so those who would do it take turns, by a flock on STORE's format.json.
// One that is stuck holds up the others only for a while.
class Turn : Immovable {
 public:
  explicit Turn(const Mount& mount)
      : file_(::open(store::Layout{mount.store}.format().c_str(), O_RDONLY | O_CLOEXEC)) {
    const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(5);
    while (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK &&
           std::chrono::steady_clock::now() < end) {
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
  }

  // A child that is stuck on the mount shares the descriptor.
  ~Turn() { ::flock(file_.get(), LOCK_UN); }

 private:
  const store::Descriptor file_;
};

bool is_still_there(const Mount& mount) {
  const std::optional<Mount> now = mount_at(mount.mountpoint);
  return now && now->device == mount.device && now->store == mount.store;
}

void unmount_path(const Path& mountpoint, Unmounting how) {
  const int flags =
      (how == Unmounting::kLazily ? MNT_DETACH : 0) | (how == Unmounting::kByForce ? MNT_FORCE : 0);
  if (::umount2(mountpoint.c_str(), flags) == 0) {
    return;
  }
  throw_errno_if(errno != EPERM, "unmount", mountpoint.native());
  run_program({"fusermount3", how == Unmounting::kLazily ? "-uz" : "-u", "--", mountpoint}, EBUSY);
}

}  // namespace

void unmount(const Mount& mount, Unmounting how) {
  const Turn turn(mount);
  if (is_still_there(mount)) {
    unmount_path(mount.mountpoint, how);
  }
}

// Force is for root alone, and the control file is there only if fusectl is mounted.
bool clear_if_dead(const Mount& mount) {
  const Turn turn(mount);
  if (!is_still_there(mount)) {
    return true;
  }
  if (!is_dead(mount)) {
    return false;
  }
  std::ofstream(fmt::format("/sys/fs/fuse/connections/{}/abort", minor(mount.device))) << "1";
  if (::umount2(mount.mountpoint.c_str(), MNT_FORCE | MNT_DETACH) != 0) {
    unmount_path(mount.mountpoint, Unmounting::kLazily);
  }
  return true;
}

void announce_to_umount(const Mount& mount) {
  if (::geteuid() == 0 && ::access("/sbin/umount.fuse.dedupfs", X_OK) == 0) {
    run_program({"mount", "--fake", "--internal-only", "--no-canonicalize", "--types=fuse.dedupfs",
                 "--options=x-dedupfs", mount.store, mount.mountpoint},
                EIO);
  }
}

}  // namespace dedupfs::tools
