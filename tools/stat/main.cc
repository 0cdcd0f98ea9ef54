#include <fmt/core.h>

#include "tools/common/command.h"
#include "tools/stat/volume_report.h"

int main(int argc, char** argv) {
  using namespace dedupfs;
  using namespace dedupfs::tools;

  Command command("dedupfs-stat", "Shows the space that a dedupfs volume takes and saves.");
  std::string path;
  bool as_json = false;
  command.options().add_option("PATH", path, "A mount point or a STORE")->required();
  command.options().add_flag("--json", as_json, "Print one JSON object");

  return command.run(argc, argv, [&] {
    const Json figures = volume_figures(*connect(path, store::Access::kReadOnly, command.log()));
    if (as_json) {
      fmt::print("{}\n", figures.dump(2));
    } else {
      print_volume_report(figures);
    }
    return 0;
  });
}
