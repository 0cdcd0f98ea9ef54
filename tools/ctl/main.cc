#include "tools/common/command.h"
#include "tools/ctl/unmount.h"

int main(int argc, char** argv) {
  using namespace dedupfs::tools;

  Command command("dedupfs-ctl", "Manages a dedupfs volume.");
  CLI::App& app = command.options();
  app.require_subcommand(1);

  std::string mountpoint;
  app.add_subcommand("unmount", "Unmount, and return once everything is durable")
      ->add_option("MOUNTPOINT", mountpoint)
      ->required();

  return command.run(argc, argv, [&] {
    unmount_durably(mountpoint, command.log());
    return 0;
  });
}
