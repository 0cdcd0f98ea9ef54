#include "tools/control/findings_report.h"

#include <fmt/core.h>

#include "store/base/duration.h"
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
  has_repaired_ = true;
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
  std::string figures;
  for (const auto& [key, value] : summary_.items()) {
    figures += fmt::format(R"(, "{}": {})", key, value.dump());
  }
  if (!as_json_ && !summary_.empty()) {
    const uint64_t healed_bytes = summary_.at("healed_bytes");
    fmt::print("{}{}\n", describe_reading(summary_),
               healed_bytes > 0 ? ", and healed " + format_size(healed_bytes) : "");
    warn_of_missing_parity(summary_);
  }
  if (as_json_) {
    fmt::print("{}],\n \"state\": \"{}\", \"damaged_files\": {}{}{}}}\n",
               has_printed_ ? "" : "{\"findings\": [", state, damaged_files_, part_ ? extent : "",
               figures);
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

std::string describe_healing(const Json& figures) {
  const uint64_t bytes = figures.at("healed_bytes");
  const int64_t age_s = ::time(nullptr) - figures.at("last_healed_time_seconds").get<int64_t>();
  return bytes == 0 ? ""
                    : fmt::format(
                          "{} of damage has been healed, the last {} ago. The disk may be failing.",
                          format_size(bytes), store::describe_duration(age_s));
}

void warn_of_missing_parity(const Json& figures) {
  if (const uint64_t packs = figures.value("packs_without_parity", 0); packs > 0) {
    fmt::print(
        "The parity that is set is still missing for {}. It takes free room, and a writable "
        "mount.\n",
        counted(packs, "pack"));
  }
}

std::string describe_reading(const Json& figures) {
  const double bytes = figures.at("read_bytes");
  const double seconds = figures.at("seconds");
  return fmt::format("read {} in {} ({}/s)", format_size(static_cast<uint64_t>(bytes)),
                     store::describe_duration(std::llround(seconds)),
                     format_size(static_cast<uint64_t>(bytes / std::max(seconds, 0.001))));
}

}  // namespace dedupfs::tools
