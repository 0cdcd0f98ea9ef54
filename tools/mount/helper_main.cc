#include <fmt/core.h>
#include <unistd.h>

#include "store/volume/creation.h"
#include "tools/common/command.h"
#include "tools/common/printable.h"
#include "tools/mount/mounting.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

constexpr int kMountFailed = 32;

struct Arguments {
  std::string store;
  std::string mountpoint;
  std::vector<std::string> options;
  std::string mount_namespace;
  bool is_sloppy = false;
  bool is_fake = false;
  bool is_verbose = false;
};

void add_options(CLI::App& app, Arguments& arguments) {
  app.add_option("STORE", arguments.store, "The directory that holds the volume")->required();
  app.add_option("MOUNTPOINT", arguments.mountpoint, "Where it is to appear")->required();
  app.add_option("-o", arguments.options, "Mount options, as for dedupfs(1)")
      ->type_name("OPTIONS")
      ->allow_extra_args(false);
  app.add_flag("-s", arguments.is_sloppy, "Pass over unknown mount options");
  app.add_flag("-f", arguments.is_fake, "Check the options and STORE, but do not mount");
  app.add_flag("-v", arguments.is_verbose, "Say what was mounted");
  app.add_option("-N", arguments.mount_namespace, "Work in this mount namespace")
      ->type_name("FILE");
  app.add_flag("-n")->description("Accepted and ignored");
  app.add_option("-t")->description("Accepted and ignored")->type_name("TYPE");
}

// To mount(8), a refused option is a failed mount, as with any other filesystem.
MountOptions options_for_system(const Arguments& arguments) {
  try {
    MountOptions options = parse_mount_options(
        arguments.options, arguments.is_sloppy ? UnknownOptions::kSkip : UnknownOptions::kRefuse);
    if (::geteuid() == 0) {
      add_system_defaults(options);
    }
    return options;
  } catch (const std::invalid_argument& error) {
    throw Error(EINVAL, error.what());
  }
}

int mount_for_system(const Arguments& arguments, const Command& command) {
  if (!arguments.mount_namespace.empty()) {
    enter_mount_namespace(arguments.mount_namespace);
  }
  const MountRequest request{arguments.store, arguments.mountpoint, options_for_system(arguments)};
  if (std::error_code failure;
      request.options.may_be_missing && !exists(request.store, failure) && !failure) {
    command.complain(fmt::format("{} does not exist, and is not mounted", arguments.store));
    return 0;
  }
  store::require_volume(arguments.store);
  if (arguments.is_fake) {
    check_mount_options(request);
    return 0;
  }
  const pid_t helper = ::getpid();
  if (run_mount(request) != 0) {
    return kMountFailed;
  }
  // The daemon comes by here too, when the mount has ended.
  if (arguments.is_verbose && ::getpid() == helper) {
    fmt::print("{} mounted on {}\n", printable(arguments.store), printable(arguments.mountpoint));
  }
  return 0;
}

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  Command command("mount.dedupfs", "Mounts a dedupfs volume for mount(8). It never makes one.",
                  {.failure = kMountFailed, .usage = 1});
  Arguments arguments;
  add_options(command.options(), arguments);
  return command.run(argc, argv, [&] { return mount_for_system(arguments, command); });
}
