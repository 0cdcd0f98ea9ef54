#include "store/check/check.h"
#include "tools/common/command.h"
#include "tools/common/mount_table.h"
#include "tools/fsck/printed_findings.h"

int main(int argc, char** argv) {
  using namespace dedupfs;
  using namespace dedupfs::tools;
  constexpr int kDamaged = 4;

  Command command("fsck.dedupfs", "Checks an unmounted dedupfs volume.",
                  {.failure = 8, .usage = 16});
  std::string store;
  bool verify_data = false;
  command.options().add_option("STORE", store, "The directory that holds the volume")->required();
  command.options().add_flag("--verify-data", verify_data, "Also rehash every chunk");

  return command.run(argc, argv, [&] {
    require_unmounted(store);
    PrintedFindings findings;
    try {
      store::Volume volume(store, {.access = store::Access::kReadOnly, .log = command.log()});
      check_volume(volume, verify_data ? store::Depth::kData : store::Depth::kStructure, findings);
    } catch (const Damage& damage) {
      findings.problem(damage.what());
    }
    findings.print_summary(store);
    return findings.is_clean() ? 0 : kDamaged;
  });
}
