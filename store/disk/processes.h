#pragma once

#include <sys/types.h>

#include "store/disk/file.h"

namespace dedupfs::store {

// Whether /proc numbers processes as this one does. It may be that of an outer PID namespace.
bool is_proc_ours();

// A file that /proc has on a thread. If it is not ours, this is a path that leads nowhere.
Path proc_file(pid_t thread, std::string_view name);

}  // namespace dedupfs::store
