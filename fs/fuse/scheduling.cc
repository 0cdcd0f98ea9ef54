#include "fs/fuse/scheduling.h"

#include <fmt/core.h>

#include <fstream>
#include <thread>

namespace dedupfs::fs::fuse {
namespace {

constexpr std::chrono::seconds kLongestStarvation(5);

std::ifstream file_of(pid_t thread, std::string_view name) {
  return std::ifstream(fmt::format("/proc/{0}/task/{0}/{1}", thread, name));
}

// Reading `stat` instead would wait for an exec, which may wait for us to write a mapping back.
bool is_in_state(pid_t thread, char state) {
  std::string status;
  std::getline(file_of(thread, "status"), status, '\0');
  return status.find(fmt::format("\nState:\t{}", state)) != std::string::npos;
}

}  // namespace

std::optional<uint64_t> run_time_ns(pid_t thread) {
  uint64_t time = 0;
  return file_of(thread, "schedstat") >> time && time > 0 ? std::optional(time) : std::nullopt;
}

bool is_runnable(pid_t thread) { return is_in_state(thread, 'R'); }

bool is_blocked(pid_t thread) { return is_in_state(thread, 'D'); }

bool have_all_run_since(std::chrono::steady_clock::time_point then) {
  static const unsigned processors = std::thread::hardware_concurrency();
  double average = 0;
  unsigned runnable = 0;
  std::ifstream("/proc/loadavg") >> average >> average >> average >> runnable;
  return runnable <= processors || std::chrono::steady_clock::now() > then + kLongestStarvation;
}

}  // namespace dedupfs::fs::fuse
