#include "tools/control/unmounting.h"

#include <fmt/core.h>

#include <thread>

#include "store/disk/store_lock.h"
#include "store/remote/state.h"
#include "tools/common/mount_health.h"
#include "tools/control/client.h"

namespace dedupfs::tools {
namespace {

// A volume that cannot be synced is unmounted all the same, so this returns its error.
std::optional<Error> try_to_sync(const Mount& mount) {
  const Path& mountpoint = mount.mountpoint;
  try {
    require_answer(mount);
    // One file can be bind-mounted too, which leaves the volume's own mount to do this.
    if (std::error_code unreadable; is_directory(mountpoint, unreadable)) {
      connect_to_mount(mountpoint)->ask({{"verb", "sync"}});
    }
    return std::nullopt;
  } catch (const Error& error) {
    if (error.code() == EPERM) {
      throw;
    }
    // Root cannot enter another user's mount, but can unmount it, and learns the outcome after.
    return error.code() == EACCES ? std::nullopt : std::optional(error);
  }
}

// Any program that looks at all mounts, such as df, keeps this one busy for a moment.
void unmount_patiently(const Mount& mount, Unmounting how) {
  constexpr int kTries = 20;
  for (int tries = 1; tries < kTries; ++tries) {
    if (runs_without(EBUSY, [&] { unmount(mount, how); })) {
      return;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  unmount(mount, how);
}

}  // namespace

void unmount_durably(const Mount& mount, Unmounting how, const Log& log) {
  const Path& mountpoint = mount.mountpoint;
  // Force is for a daemon that does not answer, so nothing is asked of it.
  const bool asks = how != Unmounting::kByForce;
  if ((asks || store::StoreLock::is_free({mount.store})) && clear_if_dead(mount)) {
    throw Error(ENOTCONN, fmt::format("unmounted {}, but its daemon had died: the last seconds of "
                                      "changes may be lost",
                                      mountpoint.native()));
  }
  const std::optional<Error> sync_failure = asks ? try_to_sync(mount) : std::nullopt;
  if (asks) {
    unmount_patiently(mount, how);
  } else if (!runs_without(EBUSY, [&] { unmount(mount, how); })) {
    // Its users have been cut off all the same, which leaves nothing to keep.
    unmount(mount, Unmounting::kLazily);
  }

  const store::Layout layout{mount.store};
  bool has_ended = false;
  if (!live_mount_of(mount.store) && exists(mount.store)) {
    has_ended = store::StoreLock::wait_until_free(layout, log);
    if (!has_ended && !live_mount_of(mount.store)) {
      log(fmt::format(
          "unmounted {}, but {} is still in use: by an open file, or in another mount namespace",
          mountpoint.native(), mount.store.native()));
    }
  }
  if (sync_failure) {
    throw Error(sync_failure->code(),
                fmt::format("unmounted {}, but {}", mountpoint.native(), sync_failure->what()));
  }
  if (has_ended && !mount.is_read_only() && exists(layout.wal())) {
    throw Error(EIO, fmt::format("unmounted {}, but its last commit failed: see the system log",
                                 mountpoint.native()));
  }
  if (has_ended && !mount.is_read_only() && exists(layout.remote_state()) &&
      !read_remote_state(store::Disk::system(), layout).is_released) {
    log(fmt::format(
        "unmounted {}, but its bucket is behind: keep {}, and mount it again to catch up",
        mountpoint.native(), mount.store.native()));
  }
}

}  // namespace dedupfs::tools
