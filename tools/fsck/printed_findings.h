#pragma once

#include "store/check/findings.h"
#include "tools/common/terminal.h"

namespace dedupfs::tools {

// Prints what a check finds, a line to a finding.
class PrintedFindings : public store::Findings {
 public:
  void problem(const std::string& description) override;
  void damaged_file(const store::DamagedFile& file) override;
  void progress(uint64_t done_bytes, uint64_t total_bytes) override;

  bool is_clean() const { return problems_ == 0 && damaged_files_ == 0; }
  void print_summary(const std::string& store);

 private:
  ProgressBar progress_{"checking"};
  uint64_t problems_ = 0;
  uint64_t damaged_files_ = 0;
};

}  // namespace dedupfs::tools
