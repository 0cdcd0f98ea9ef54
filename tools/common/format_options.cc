#include "tools/common/format_options.h"

#include <fmt/core.h>

namespace dedupfs::tools {
namespace {

int parse_zstd_level(const std::string& compression) {
  if (compression == "none") {
    return 0;
  }
  if (compression == "zstd") {
    return store::Format().zstd_level;
  }
  for (int level = 1; level <= store::kMaxZstdLevel; ++level) {
    if (compression == fmt::format("zstd:{}", level)) {
      return level;
    }
  }
  throw std::invalid_argument(fmt::format(
      "--compression must be none, zstd, or zstd:LEVEL with a level from 1 to {}, not '{}'",
      store::kMaxZstdLevel, compression));
}

}  // namespace

FormatOptions::FormatOptions(CLI::App& app) : chunker_(app) {
  app.add_option("--compression", compression_, "How chunks are compressed (default zstd:3)")
      ->type_name("none|zstd[:LEVEL]");
  app.add_flag("--no-delta", no_delta_, "Never store a chunk as a delta against a similar one");
}

store::Format FormatOptions::format() const {
  store::Format format = store::new_format();
  format.chunker = chunker_.params();
  format.zstd_level = parse_zstd_level(compression_);
  format.deltas = !no_delta_;
  return format;
}

}  // namespace dedupfs::tools
