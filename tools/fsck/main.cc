#include "store/repair/repair.h"
#include "tools/common/bucket_options.h"
#include "tools/common/command.h"
#include "tools/common/mount_table.h"
#include "tools/control/findings_report.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

struct Arguments {
  std::string store;
  PassphraseSource passphrase;
  bool verify_data = false;
  bool repair = false;
  bool preen = false;
  bool as_json = false;
};

void add_options(CLI::App& app, Arguments& arguments) {
  app.add_option("STORE", arguments.store, "The directory that holds the volume")->required();
  app.add_flag("--verify-data", arguments.verify_data, "Also rehash every chunk");
  auto* repair = app.add_flag("-y,--repair", arguments.repair, "Repair all that can be repaired");
  auto* preen = app.add_flag("-a,-p,--preen", arguments.preen,
                             "Repair, but do not go back to a spare copy of the catalog");
  app.add_flag("-n,--no-changes")
      ->description("Change nothing (the default)")
      ->excludes(repair, preen);
  app.add_flag("-f,--force")->description("Check even a volume that seems clean (always done)");
  add_passphrase_options(app, arguments.passphrase,
                         "For reading an encrypted bucket; else it is asked for");
  app.add_flag("--json", arguments.as_json, "Print one JSON object");
  app.footer("Exit codes: 0 clean, 1 repaired, 4 damaged, 8 could not run, 16 usage error");
}

int check(const Arguments& arguments, const Log& log) {
  using store::Mandate;
  require_unmounted(arguments.store);
  ProgressBar progress("checking");
  FindingsReport report(arguments.as_json, progress);
  const Mandate unless_repair = arguments.preen ? Mandate::kLossless : Mandate::kNone;
  const auto depth = arguments.verify_data ? store::Depth::kData : store::Depth::kStructure;
  switch (check_and_repair(
      arguments.store,
      {.log = log, .remote = {.passphrase = passphrase_from(arguments.passphrase)}}, depth,
      arguments.repair ? Mandate::kFull : unless_repair, report)) {
    case store::Outcome::kClean:
      report.finish(arguments.store, "clean", depth);
      return 0;
    case store::Outcome::kRepaired:
      report.finish(arguments.store, "repaired", depth);
      return 1;
    default:
      report.finish(arguments.store, "damaged", depth);
      return 4;
  }
}

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  Command command("fsck.dedupfs", "Checks and repairs an unmounted dedupfs volume.",
                  {.failure = 8, .usage = 16});
  Arguments arguments;
  add_options(command.options(), arguments);
  return command.run(argc, argv, [&] { return check(arguments, command.log()); });
}
