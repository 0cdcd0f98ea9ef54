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

  bool has_repaired() const { return has_repaired_; }

  // For a scrub: how much it has read and healed, and in what time.
  void note_summary(Json summary) { summary_ = std::move(summary); }

  // `state` is "clean", "repaired" or "damaged".
  void finish(const std::string& subject, std::string_view state, store::Depth depth);

 private:
  void print(const std::string& line, const Json& finding);

  const bool as_json_;
  ProgressBar& progress_;
  bool has_printed_ = false;
  bool has_repaired_ = false;
  Json summary_ = Json::object();
  bool is_after_repair_ = false;
  std::optional<std::pair<uint64_t, uint64_t>> part_;
  uint64_t problems_ = 0;
  uint64_t damaged_files_ = 0;
};

// For figures with `healed_bytes` and `last_healed_time_seconds`. Empty if nothing has been healed.
std::string describe_healing(const Json& figures);

// Prints a line if the figures have `packs_without_parity` above 0.
void warn_of_missing_parity(const Json& figures);

// "read 3.0 GiB in 4 seconds (768.0 MiB/s)", for figures with `read_bytes` and `seconds`.
std::string describe_reading(const Json& figures);

}  // namespace dedupfs::tools
