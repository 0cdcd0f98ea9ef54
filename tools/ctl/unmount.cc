#include <fmt/core.h>

#include "store/disk/store_lock.h"
#include "tools/control/client.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

// A volume that cannot be synced is unmounted all the same, so this returns its error.
std::exception_ptr try_to_sync(const Path& mountpoint) {
  try {
    connect_to_mount(mountpoint)->ask({{"verb", "sync"}});
    return nullptr;
  } catch (const Error& error) {
    if (error.code() == EPERM) {
      throw;
    }
    // Root cannot enter another user's mount, but can unmount it, and learns the outcome after.
    return error.code() == EACCES ? nullptr : std::current_exception();
  }
}

}  // namespace

void unmount_durably(const Path& mountpoint, const Log& log) {
  const Path resolved = resolve(mountpoint);
  const std::optional<Mount> mount = mount_holding(resolved);
  if (!mount || mount->mountpoint != resolved) {
    throw Error(EINVAL, fmt::format("{} is not a dedupfs mount point", mountpoint.native()));
  }
  if (mount->is_dead()) {
    unmount(resolved, Unmounting::kLazily);
    throw Error(ENOTCONN, fmt::format("unmounted {}, but its daemon had died: the last seconds of "
                                      "changes may be lost",
                                      mountpoint.native()));
  }
  const std::exception_ptr sync_failure = try_to_sync(resolved);
  unmount(resolved, Unmounting::kUnlessBusy);

  // If it stays busy, it is mounted elsewhere too, or again.
  const store::Layout layout{mount->store};
  const bool has_ended = store::StoreLock::wait_until_free(layout, log);
  if (sync_failure) {
    std::rethrow_exception(sync_failure);
  }
  if (has_ended && !mount->is_read_only && exists(layout.wal())) {
    throw Error(EIO, fmt::format("unmounted {}, but its last commit failed: see the system log",
                                 mountpoint.native()));
  }
}

}  // namespace dedupfs::tools
