#pragma once

#include <CLI/App.hpp>
#include <cstdint>
#include <optional>

#include "chunker/params.h"

namespace dedupfs::tools {

// The options that choose a chunker. The parser writes into this object, so it must outlive
// parsing, and its methods are for afterwards.
class ChunkerOptions {
 public:
  explicit ChunkerOptions(CLI::App& app);
  ChunkerOptions(const ChunkerOptions&) = delete;
  ChunkerOptions& operator=(const ChunkerOptions&) = delete;

  // Sizes that were left out follow from those given, in the proportions of the defaults.
  chunker::Settings settings() const;

  // Throws std::invalid_argument if no chunker meets the settings.
  chunker::Params params() const { return chunker::resolve(settings()); }

 private:
  std::optional<uint32_t> min_len_;
  std::optional<uint32_t> avg_len_;
  std::optional<uint32_t> max_len_;
};

}  // namespace dedupfs::tools
