#pragma once

#include "store/check/check.h"
#include "tools/common/terminal.h"
#include "tools/control/protocol.h"

namespace dedupfs::tools {

// Prints what a check, a scrub or a repair finds and does, as it happens: a line to each, or one
// JSON object.
class FindingsReport : public store::Findings {
 public:
  FindingsReport(bool as_json, ProgressBar& progress) : as_json_(as_json), progress_(progress) {}

  void problem(const std::string& description) override;
  void damaged_file(const store::DamagedFile& file) override;
  void repaired(const std::string& action) override;
  void begin_last_check() override;
  void progress(uint64_t done_bytes, uint64_t total_bytes) override;

  bool is_clean() const { return problems_ == 0 && damaged_files_ == 0; }

  // For a scrub that has checked only so many bytes of the packs.
  void note_part(uint64_t checked_bytes, uint64_t total_bytes) {
    part_ = {checked_bytes, total_bytes};
  }

  // `state` is "clean", "repaired" or "damaged".
  void finish(const std::string& subject, std::string_view state, store::Depth depth);

 private:
  void print(const std::string& line, const Json& finding);

  const bool as_json_;
  ProgressBar& progress_;
  bool has_printed_ = false;
  bool is_after_repair_ = false;
  std::optional<std::pair<uint64_t, uint64_t>> part_;
  uint64_t problems_ = 0;
  uint64_t damaged_files_ = 0;
};

}  // namespace dedupfs::tools
