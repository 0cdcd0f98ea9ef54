#pragma once

#include "tools/common/mount_table.h"

// Taking a mount out of the tree. If another process has done so first, these leave alone what is
// on its path by now.
namespace dedupfs::tools {

// Unmounts directly if allowed to, and otherwise through fusermount3.
enum class Unmounting { kUnlessBusy, kLazily, kByForce };
void unmount(const Mount& mount, Unmounting how);

// Removes a mount if its daemon is gone, and frees whatever still waits for it. Returns whether
// the mount is gone.
bool clear_if_dead(const Mount& mount);

// Makes sure that umount(8) runs our helper, if that is installed. For root it takes the type from
// statfs, which says only "fuse", unless the mount has an option in its own table. This adds one.
void announce_to_umount(const Mount& mount);

}  // namespace dedupfs::tools
