#pragma once

#include "store/format/format.h"
#include "tools/common/chunker_options.h"

namespace dedupfs::tools {

// The options that decide a new volume's format. It must outlive parsing.
class FormatOptions {
 public:
  explicit FormatOptions(CLI::App& app);

  // Throws std::invalid_argument, naming the cause, if no volume can have these settings.
  store::Format format() const;

 private:
  ChunkerOptions chunker_;
  std::string compression_ = "zstd";
  std::string parity_ = std::to_string(store::kDefaultParityPercent);
  bool no_delta_ = false;
};

}  // namespace dedupfs::tools
