#pragma once

#include "tools/common/mount_table.h"

// Any call on a mount can wait for ever if its daemon is stopped or stuck. These do not.
namespace dedupfs::tools {

// Whether its daemon is gone, which leaves the mount in place and of no use.
bool is_dead(const Mount& mount);

// Throws ENOTCONN if it is dead, and ETIMEDOUT if its daemon does not answer.
void require_answer(const Mount& mount);

// The same for each mount that a path leads into.
void require_answer_above(const Path& path);

// The same, but for one whose top it ends at, which can be found without its daemon.
void require_answer_on_the_way(const Path& path);

}  // namespace dedupfs::tools
