#include "fs/fuse/scheduling.h"

#include <fstream>

#include "store/disk/processes.h"

namespace dedupfs::fs::fuse {
namespace {

std::ifstream file_of(pid_t thread, std::string_view name) {
  return std::ifstream(store::proc_file(thread, name));
}

}  // namespace

bool is_visible(pid_t thread) { return file_of(thread, "schedstat").is_open(); }

std::optional<uint64_t> run_time_ns(pid_t thread) {
  uint64_t time = 0;
  return file_of(thread, "schedstat") >> time && time > 0 ? std::optional(time) : std::nullopt;
}

// Reading `stat` instead would wait for an exec, which may wait for us to write a mapping back.
bool is_runnable(pid_t thread) {
  std::string status;
  std::getline(file_of(thread, "status"), status, '\0');
  return status.find("\nState:\tR") != std::string::npos;
}

}  // namespace dedupfs::fs::fuse
