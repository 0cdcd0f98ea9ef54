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
  const Lock lock(mutex_);
  session_ = &session;
  service_ = &service;
}

// The table raises no event for a remount from another namespace, or by fsconfig(2). So it is also
// read at the first request after a rest, and then on a timer until the volume has been quiet
// again.
void MountFollower::follow_until_end(Daemon& daemon, fs::fuse::Session& session) {
  constexpr int kPauseMs = 500;
  constexpr int kLooksAfterUse = 20;
  int looks_left = 0;
  while (daemon.wait(session.ended_fd(), table_.get(), looks_left > 0 ? -1 : session.used_fd(),
                     looks_left > 0 ? kPauseMs : -1)) {
    looks_left = session.take_use() ? kLooksAfterUse : std::max(0, looks_left - 1);
    look_again();
  }
}

void MountFollower::look_again() {
  const Lock lock(mutex_);
  try {
    std::optional<Mount> mount = look(0);
    // A container may outlive the mount in this namespace.
    viewer_ = mount ? 0 : viewer_of_device(session_->device(), viewer_);
    if (viewer_ != 0) {
      mount = look(viewer_);
    }
    if (mount && mount->store == filesystem_.store() &&
        (mount->volume_options != last_seen_.volume_options ||
         mount->own_options != last_seen_.own_options)) {
      follow(*mount, viewer_);
    }
  } catch (const std::exception& error) {
    filesystem_.options().volume.log(fmt::format("cannot follow a remount: {}", error.what()));
  }
}

void MountFollower::on_request(pid_t caller) {
  const Lock lock(mutex_);
  refuse_if(session_ == nullptr, EAGAIN, "the mount is still starting");
  const std::optional<Mount> mount = look(caller);
  refuse_if(!mount, ENOENT, "the daemon cannot see its mount");
  follow(*mount, caller);
  filesystem_.throw_if_failed();
}

std::optional<Mount> MountFollower::look(pid_t caller) const {
  for (const pid_t process : {0, caller}) {
    if (const auto mounts = mounts_of_device(session_->device(), process); !mounts.empty()) {
      return mounts.front();
    }
  }
  return std::nullopt;
}

void MountFollower::follow(const Mount& mount, pid_t caller) {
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
    // By the time that requests are held up, the kernel may have gone back and let a writer in.
    const auto is_still_wanted = [&]() REQUIRES(mutex_) {
      const bool is_same = look(caller).value_or(mount).is_read_only() == mount.is_read_only();
      last_seen_.volume_options = is_same ? mount.volume_options : std::set<std::string>();
      return is_same;
    };
    service_->run_alone([&]() REQUIRES(mutex_) { session_->reopen(access, is_still_wanted); });
  } catch (...) {
    if (!filesystem_.is_open()) {
      ::kill(::getpid(), SIGTERM);  // There is nothing left to serve.
    }
    throw;
  }
}

}  // namespace dedupfs::tools
