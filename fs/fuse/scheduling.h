#pragma once

#include <sys/types.h>

#include <chrono>
#include <cstdint>
#include <optional>

// What /proc tells of the threads of other processes. The kernel finishes some work on the caller's
// thread, after our reply, and never says that it has.
namespace dedupfs::fs::fuse {

// None if the thread has ended, or is hidden from us.
std::optional<uint64_t> run_time_ns(pid_t thread);

bool is_runnable(pid_t thread);

// Whether it sleeps in the kernel where no signal reaches it, as it does for a locked page.
bool is_blocked(pid_t thread);

// For threads that cannot be watched: whether all that were runnable at `then` have had a processor
// since. They have if none is waiting for one now, and are taken to have after some seconds.
bool have_all_run_since(std::chrono::steady_clock::time_point then);

}  // namespace dedupfs::fs::fuse
