#include <fmt/core.h>

#include "store/publish/ownership.h"
#include "store/volume/creation.h"
#include "tools/common/bucket_options.h"
#include "tools/common/command.h"
#include "tools/common/format_options.h"
#include "tools/common/mount_health.h"
#include "tools/common/printable.h"
#include "tools/common/sizes.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

struct Arguments {
  std::string store;
  std::optional<std::string> remote;
  std::string endpoint;
  PassphraseSource passphrase;
  VolumeSettings settings;
  bool no_encryption = false;
  bool quiet = false;
};

void add_options(CLI::App& app, Arguments& arguments) {
  app.add_option("STORE", arguments.store, "The directory to hold the volume")->required();
  auto* remote = app.add_option("--remote", arguments.remote, "Keep the packs in this S3 bucket")
                     ->type_name("s3://BUCKET/PREFIX");
  remote->needs(app.add_option("--endpoint", arguments.endpoint, "The S3 server")
                    ->type_name("URL")
                    ->needs(remote));
  auto* in_the_clear =
      app.add_flag("--no-encryption", arguments.no_encryption, "Upload everything in the clear")
          ->needs(remote);
  for (CLI::Option* option : add_passphrase_options(
           app, arguments.passphrase, "What to encrypt the bucket with; else it is asked for")) {
    option->needs(remote)->excludes(in_the_clear);
  }
  for (CLI::Option* option : add_bucket_options(app, arguments.settings)) {
    option->needs(remote);
  }
  app.add_flag("-q,--quiet", arguments.quiet, "Print nothing on success");
}

void make(const Arguments& arguments, const store::Format& format, const Log& log) {
  require_answer_above(arguments.store);
  if (!arguments.remote) {
    store::create_volume(store::Disk::system(), arguments.store, format, log);
    return;
  }
  const store::Location location = store::Location::parse(*arguments.remote, arguments.endpoint);
  const auto passphrase =
      passphrase_from(arguments.passphrase, "--passphrase-file", Passphrase::kNew);
  create_remote_volume(arguments.store, format, location,
                       arguments.no_encryption ? store::Encryption::kOff : store::Encryption::kOn,
                       {.log = log, .remote = remote_options(passphrase, arguments.settings)});
}

void report(const Arguments& arguments, const store::Format& format) {
  fmt::print(
      "Made a volume in {}: chunks of {} to {}, {} on average; {}; {}.\n",
      printable(arguments.store), format_size(format.chunker.min_len),
      format_size(format.chunker.max_len), format_size(format.chunker.avg_len),
      format.zstd_level > 0 ? fmt::format("zstd level {}", format.zstd_level) : "no compression",
      format.deltas ? "deltas" : "no deltas");
  if (arguments.remote) {
    fmt::print("Its packs go to {}, {}.\n", printable(*arguments.remote),
               arguments.no_encryption ? "not encrypted"
                                       : "encrypted. Keep the passphrase: nothing else opens them");
  } else if (format.parity() > 0) {
    fmt::print("Each pack gets {}% of parity.\n", format.parity_percent);
  }
}

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  Command command("mkfs.dedupfs", "Makes a dedupfs volume in a missing or empty directory.");
  Arguments arguments;
  FormatOptions format_options(command.options());
  add_options(command.options(), arguments);
  return command.run(argc, argv, [&] {
    const store::Format format = format_options.format();
    if (arguments.remote && command.options().count("--parity") > 0 && format.parity() > 0) {
      throw std::invalid_argument(kNoParityInBucket);
    }
    make(arguments, format, command.log());
    if (!arguments.quiet) {
      report(arguments, format);
    }
    return 0;
  });
}
