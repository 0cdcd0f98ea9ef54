#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string_view>

#include "store/disk/descriptor.h"

namespace dedupfs::tools {

// The process that serves a mount. Make it before any thread starts or any volume opens, since
// neither survives a fork.
class Daemon {
 public:
  Daemon();

  // Forks. The child gets nothing back. The parent gets its exit code, once the child has either
  // called `report_ready` or failed.
  std::optional<int> fork();

  // In a child, also leaves the terminal, and logs to syslog from then on.
  void report_ready();

  // Call it before starting threads, so that no signal ends the process from then on.
  void catch_signals();

  // Returns false on SIGTERM, SIGINT or SIGHUP, or when `ended_fd` becomes readable. Returns true
  // when `changed_fd` has POLLPRI, `used_fd` is readable, or the time is up. -1 stands for none.
  bool wait(int ended_fd, int changed_fd, int used_fd, int timeout_ms);

  // Any thread may call.
  void log(std::string_view line) const;

 private:
  store::Descriptor ready_;
  store::Descriptor signals_;
  std::atomic<bool> uses_syslog_ = false;
};

}  // namespace dedupfs::tools
