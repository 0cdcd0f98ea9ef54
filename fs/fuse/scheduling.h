#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>

// What /proc tells of the threads of other processes. The kernel finishes some work on the caller's
// thread, after our reply, and never says that it has.
namespace dedupfs::fs::fuse {

bool is_visible(pid_t thread);

// None if the thread has ended, or is not visible.
std::optional<uint64_t> run_time_ns(pid_t thread);

bool is_runnable(pid_t thread);

}  // namespace dedupfs::fs::fuse
