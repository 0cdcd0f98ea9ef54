#include "tools/common/command.h"
#include "tools/mount/mounting.h"

int main(int argc, char** argv) {
  using namespace dedupfs::tools;

  Command command("dedupfs",
                  "Mounts the deduplicating volume in STORE, first making it if STORE is missing "
                  "or empty.");
  std::string store;
  std::string mountpoint;
  std::vector<std::string> options;
  bool in_foreground = false;
  CLI::App& app = command.options();
  app.add_option("STORE", store, "The directory that holds the volume")->required();
  app.add_option("MOUNTPOINT", mountpoint, "Where it is to appear")->required();
  app.add_flag("-f,--foreground", in_foreground, "Stay in the foreground, and log to stderr");
  app.add_option("-o", options, "Mount options, separated by commas")
      ->type_name("OPTIONS")
      ->allow_extra_args(false);
  app.footer(
      "Mount options: ro, rw, relatime, noatime, strictatime, allow_other, allow_root,\n"
      "auto_unmount, [no]suid, [no]dev, [no]exec, sync, async, dirsync, defaults,\n"
      "remount, cache_size=SIZE, passphrase_file=FILE, passphrase_command=COMMAND,\n"
      "local_size=SIZE, copy_interval=SECONDS, profile=NAME, region=NAME,\n"
      "storage_class=NAME, addressing=STYLE, bwlimit=RATE");

  return command.run(argc, argv, [&] {
    return run_mount({.store = store,
                      .mountpoint = mountpoint,
                      .options = parse_mount_options(options),
                      .in_foreground = in_foreground,
                      .may_create = true});
  });
}
