#pragma once

#include <filesystem>
#include <optional>

namespace dedupfs::tools {

using Path = std::filesystem::path;

// A dedupfs mount, as the kernel lists it.
struct Mount {
  Path store;
  Path mountpoint;
  bool is_read_only = false;

  // Whether its daemon is gone, which leaves the mount in place and every call to it failing.
  bool is_dead() const;
};

// The absolute path without symbolic links. It asks nothing of the last component's filesystem, so
// it works on a dead mount. Throws if the path does not exist.
Path resolve(const Path& path);

bool is_within(const Path& path, const Path& directory);

// These take resolved paths.
std::optional<Mount> mount_holding(const Path& path);
std::optional<Mount> live_mount_of(const Path& store);

// Throws EBUSY, naming the mount point, if the STORE is mounted.
void require_unmounted(const Path& store);

// Unmounts directly if allowed to, and otherwise through fusermount3.
enum class Unmounting { kUnlessBusy, kLazily };
void unmount(const Path& mountpoint, Unmounting how);

}  // namespace dedupfs::tools
