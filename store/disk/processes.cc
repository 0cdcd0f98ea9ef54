#include "store/disk/processes.h"

#include <fmt/core.h>

#include <algorithm>
#include <fstream>

namespace dedupfs::store {

// That line has a number for each namespace from that of /proc down to ours.
bool is_proc_ours() {
  static const bool is_ours = [] {
    std::ifstream status("/proc/self/status");
    std::string line;
    while (std::getline(status, line) && !line.starts_with("NSpid:")) {
    }
    return std::ranges::count(line, '\t') <= 1;
  }();
  return is_ours;
}

Path proc_file(pid_t thread, std::string_view name) {
  return fmt::format("/proc/{0}/task/{0}/{1}", is_proc_ours() ? thread : 0, name);
}

}  // namespace dedupfs::store
