#include "tools/mount/mount_follower.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <csignal>

namespace dedupfs::tools {
namespace {

fs::AtimeRule atime_rule_of(const Mount& mount) {
  if (mount.own_options.contains("noatime")) {
    return fs::AtimeRule::kNever;
  }
  return mount.own_options.contains("relatime") ? fs::AtimeRule::kRelative : fs::AtimeRule::kAlways;
}

}  // namespace

// libfuse cannot pass strictatime on, so the table starts with relatime in its place.
MountFollower::MountFollower(fs::Filesystem& filesystem)
    : filesystem_(filesystem),
      table_(::open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC)),
      last_seen_{.own_options = {filesystem.options().atime_rule == fs::AtimeRule::kNever
                                     ? "noatime"
                                     : "relatime"}} {}

void MountFollower::start(fs::fuse::Session& session, Service& service) {
  const std::lock_guard lock(mutex_);
  session_ = &session;
  service_ = &service;
}

void MountFollower::on_table_change() {
  const std::lock_guard lock(mutex_);
  try {
    const std::optional<Mount> mount = mount_of_device(session_->device());
    if (mount && mount->store == filesystem_.store() &&
        (mount->volume_options != last_seen_.volume_options ||
         mount->own_options != last_seen_.own_options)) {
      follow(*mount);
    }
  } catch (const std::exception& error) {
    filesystem_.options().volume.log(fmt::format("cannot follow a remount: {}", error.what()));
  }
}

void MountFollower::on_request(pid_t caller) {
  const std::lock_guard lock(mutex_);
  if (session_ == nullptr) {
    throw Error(EAGAIN, "the mount is still starting");
  }
  std::optional<Mount> mount = mount_of_device(session_->device());
  mount = mount ? mount : mount_of_device(session_->device(), caller);
  if (!mount) {
    throw Error(ENOENT, "the daemon cannot see its mount");
  }
  follow(*mount);
  filesystem_.throw_if_failed();
}

void MountFollower::follow(const Mount& mount) {
  const Mount before = std::exchange(last_seen_, mount);
  if (!filesystem_.is_open()) {
    return;
  }
  session_->set_synchronous(mount.volume_options.contains("sync"));
  if (atime_rule_of(mount) != atime_rule_of(before)) {
    filesystem_.core().atime_rule = atime_rule_of(mount);
  }
  const auto access = mount.is_read_only() ? store::Access::kReadOnly : store::Access::kReadWrite;
  if (access == filesystem_.options().volume.access) {
    return;
  }
  try {
    service_->run_alone([&] { session_->reopen(access); });
  } catch (...) {
    if (!filesystem_.is_open()) {
      ::kill(::getpid(), SIGTERM);  // There is nothing left to serve.
    }
    throw;
  }
}

}  // namespace dedupfs::tools
