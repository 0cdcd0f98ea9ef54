#include "tools/control/findings_report.h"

#include <fmt/core.h>

#include "tools/common/printable.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {

void FindingsReport::problem(const std::string& description) {
  ++problems_;
  const std::string text = printable(description);
  print(is_after_repair_ ? "still: " + text : text,
        {{"kind", is_after_repair_ ? "remaining_problem" : "problem"}, {"description", text}});
}

void FindingsReport::damaged_file(const store::DamagedFile& file) {
  ++damaged_files_;
  std::string listed;
  Json ranges = Json::array();
  for (const auto& [offset, length] : file.ranges) {
    listed += fmt::format("{}{}-{}", listed.empty() ? "" : ", ", offset, offset + length - 1);
    ranges.push_back({{"offset", offset}, {"length", length}});
  }
  const std::string path = printable(file.path);
  print(fmt::format("damaged: {} (bytes {})", path, listed),
        {{"kind", "damaged_file"}, {"path", path}, {"ranges", ranges}});
}

void FindingsReport::repaired(const std::string& action) {
  print("repair: " + printable(action), {{"kind", "repair"}, {"description", printable(action)}});
}

void FindingsReport::begin_last_check() {
  is_after_repair_ = true;
  problems_ = damaged_files_ = 0;
}

void FindingsReport::progress(uint64_t done_bytes, uint64_t total_bytes) {
  progress_.show(done_bytes, total_bytes);
}

void FindingsReport::finish(const std::string& subject, std::string_view state,
                            store::Depth depth) {
  progress_.clear();
  std::string extent =
      depth == store::Depth::kData ? "" : " (only --verify-data checks what files hold)";
  if (part_) {
    const auto [checked, total] = *part_;
    extent = as_json_
                 ? fmt::format(R"(, "checked_bytes": {}, "total_bytes": {})", checked, total)
                 : fmt::format(" (checked {} of {})", format_size(checked), format_size(total));
  }
  if (as_json_) {
    fmt::print("{}],\n \"state\": \"{}\", \"damaged_files\": {}{}}}\n",
               has_printed_ ? "" : "{\"findings\": [", state, damaged_files_, part_ ? extent : "");
  } else if (state == "damaged") {
    fmt::print("{}: {}, {}{}\n", printable(subject), counted(problems_, "problem"),
               counted(damaged_files_, "damaged file"), part_ ? extent : "");
  } else {
    fmt::print("{}: {}{}\n", printable(subject), state, extent);
  }
}

// JSON is printed piece by piece, so that memory does not grow with the damage.
void FindingsReport::print(const std::string& line, const Json& finding) {
  progress_.clear();
  if (as_json_) {
    fmt::print("{}\n  {}", has_printed_ ? "," : "{\"findings\": [", finding.dump());
  } else {
    fmt::print("{}\n", line);
  }
  has_printed_ = true;
}

}  // namespace dedupfs::tools
