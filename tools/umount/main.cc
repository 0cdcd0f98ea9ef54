#include "tools/common/command.h"
#include "tools/control/unmounting.h"

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  using namespace dedupfs;
  using namespace dedupfs::tools;

  Command command("umount.dedupfs",
                  "Unmounts a dedupfs volume for umount(8), and waits for its last commit.",
                  {.failure = 32, .usage = 1});
  std::string mountpoint;
  std::string mount_namespace;
  bool lazily = false;
  bool by_force = false;
  CLI::App& app = command.options();
  app.add_option("MOUNTPOINT", mountpoint, "Where the volume is mounted")->required();
  app.add_flag("-l", lazily, "Detach it even if it is in use");
  app.add_flag("-f", by_force, "Cut off its users, and ask nothing of the daemon");
  app.add_option("-N", mount_namespace, "Work in this mount namespace")->type_name("FILE");
  app.add_flag("-n,-r,-v")->description("Accepted and ignored");
  app.add_option("-t")->description("Accepted and ignored")->type_name("TYPE");

  return command.run(argc, argv, [&] {
    if (!mount_namespace.empty()) {
      enter_mount_namespace(mount_namespace);
    }
    const Unmounting unless_lazily = by_force ? Unmounting::kByForce : Unmounting::kUnlessBusy;
    const Mount mount = mount_on(mountpoint);
    try {
      unmount_durably(mount, lazily ? Unmounting::kLazily : unless_lazily, command.log());
    } catch (const Error& error) {
      if (error.code() != ENOTCONN) {
        throw;
      }
      command.complain(error.what());
    }
    return 0;
  });
}
