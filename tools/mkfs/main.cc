#include <fmt/core.h>

#include "store/creation.h"
#include "tools/common/command.h"
#include "tools/common/format_options.h"
#include "tools/common/printable.h"
#include "tools/common/sizes.h"

int main(int argc, char** argv) {
  using namespace dedupfs;
  using namespace dedupfs::tools;

  Command command("mkfs.dedupfs", "Makes a dedupfs volume in a missing or empty directory.");
  std::string store;
  bool quiet = false;
  command.options().add_option("STORE", store, "The directory to hold the volume")->required();
  FormatOptions format_options(command.options());
  command.options().add_flag("-q,--quiet", quiet, "Print nothing on success");

  return command.run(argc, argv, [&] {
    const store::Format format = format_options.format();
    store::create_volume(store::Disk::system(), store, format, command.log());
    if (!quiet) {
      fmt::print("Made a volume in {}: chunks of {} to {}, {} on average; {}; {}.\n",
                 printable(store), format_size(format.chunker.min_len),
                 format_size(format.chunker.max_len), format_size(format.chunker.avg_len),
                 format.zstd_level > 0 ? fmt::format("zstd level {}", format.zstd_level)
                                       : "no compression",
                 format.deltas ? "deltas" : "no deltas");
    }
    return 0;
  });
}
