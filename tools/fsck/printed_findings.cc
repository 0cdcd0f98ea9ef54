#include "tools/fsck/printed_findings.h"

#include <fmt/core.h>

#include "tools/common/printable.h"

namespace dedupfs::tools {

void PrintedFindings::problem(const std::string& description) {
  ++problems_;
  progress_.clear();
  fmt::print("{}\n", printable(description));
}

void PrintedFindings::damaged_file(const store::DamagedFile& file) {
  ++damaged_files_;
  progress_.clear();
  std::string ranges;
  for (const auto& [offset, length] : file.ranges) {
    ranges += fmt::format("{}{}-{}", ranges.empty() ? "" : ", ", offset, offset + length - 1);
  }
  fmt::print("damaged: {} (bytes {})\n", printable(file.path), ranges);
}

void PrintedFindings::progress(uint64_t done_bytes, uint64_t total_bytes) {
  progress_.show(done_bytes, total_bytes);
}

void PrintedFindings::print_summary(const std::string& store) {
  progress_.clear();
  if (is_clean()) {
    fmt::print("{}: clean\n", printable(store));
  } else {
    fmt::print("{}: {}, {}\n", printable(store), counted(problems_, "problem"),
               counted(damaged_files_, "damaged file"));
  }
}

}  // namespace dedupfs::tools
