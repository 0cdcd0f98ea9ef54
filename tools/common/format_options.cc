#include "tools/common/format_options.h"
#include "tools/common/settings.h"

namespace dedupfs::tools {

FormatOptions::FormatOptions(CLI::App& app) : chunker_(app) {
  app.add_option("--compression", compression_, "How chunks are compressed (default zstd:3)")
      ->type_name("none|zstd[:LEVEL]");
  app.add_option("--parity", parity_, "How much is added to each pack, to mend it with (default 2)")
      ->type_name("PERCENT|none");
  app.add_flag("--no-delta", no_delta_, "Never store a chunk as a delta against a similar one");
}

store::Format FormatOptions::format() const {
  store::Format format = store::new_format();
  if (chunker_.settings().front() != chunker::Settings()) {
    format.chunker = chunker_.params();
  }
  format.zstd_level = parse_compression(compression_, "--compression");
  format.set_parity(parse_parity(parity_, "--parity"));
  format.deltas = !no_delta_;
  return format;
}

}  // namespace dedupfs::tools
