#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <set>
#include <vector>

namespace dedupfs::tools {

using Path = std::filesystem::path;

// A dedupfs mount, as the kernel lists it.
struct Mount {
  Path store;
  Path mountpoint;
  dev_t device = 0;
  bool is_whole = true;  // else it is a bind mount of a part

  // The options of this mount, and those that it shares with all others of the volume.
  std::set<std::string> own_options;
  std::set<std::string> volume_options;

  bool is_read_only() const { return volume_options.contains("ro"); }
};

// The absolute path without symbolic links. It asks nothing of the last component's filesystem, so
// it works on a dead mount. Throws if the path does not exist.
Path resolve(const Path& path);

// Has an automount on the path, if there is one, take place. Resolving alone does not. Throws if
// the path leads into a mount that does not answer.
void approach(const Path& path);

bool is_within(const Path& path, const Path& directory);

// Of resolved paths, those that lie in no other, each once.
std::vector<Path> outermost(std::vector<Path> paths);

// These take resolved paths. Of a STORE's mounts, the one that allows the most is chosen.
std::optional<Mount> mount_holding(const Path& path);
std::optional<Mount> mount_at(const Path& path);
std::optional<Mount> live_mount_of(const Path& store);

// Those that the process sees; 0 is this one.
std::vector<Mount> mounts_of_device(dev_t device, pid_t process = 0);

// Of those that this process sees, whole and outer ones first. None if the table cannot be read.
std::vector<Path> mountpoints_of(dev_t device);

// A process that sees one, in whatever namespace; 0 if none does. It looks at `likely` first.
pid_t viewer_of_device(dev_t device, pid_t likely);

// Throws unless a dedupfs volume is mounted on exactly this path.
Mount mount_on(const Path& mountpoint);

// A file in a mount.
struct Location {
  Mount mount;
  Path path;  // resolved, but for a symbolic link at its end
  uint64_t serial = 0;
};

// Throws if the path does not exist or is on no dedupfs mount.
Location locate(const Path& path);

// Where a DEST is to be made. Throws if it exists, or its directory is on no dedupfs mount.
struct NewName {
  Location directory;
  std::string name;
};
NewName locate_new(const Path& destination);

void require_same_volume(const Location& a, const Location& b);

// Whether the path stands for a whole volume: it is the top of one, or else may be a STORE.
bool names_a_volume(const Path& path);

// Throws EBUSY, naming the mount point, if the STORE is mounted.
void require_unmounted(const Path& store);

// `file` is one such as /proc/PID/ns/mnt. Call it before any thread starts.
void enter_mount_namespace(const Path& file);

}  // namespace dedupfs::tools
