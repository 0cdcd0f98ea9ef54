#include "tools/mount/mount_options.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <sstream>

#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

constexpr uint64_t kSmallestCacheBytes = kMiB;

bool is_for_fuse(const std::string& option) {
  static const std::set<std::string> options = {
      "allow_other", "allow_root", "auto_unmount", "suid", "nosuid", "dev",
      "nodev",       "exec",       "noexec",       "sync", "async",  "dirsync"};
  return options.contains(option);
}

// These are for mount(8) and systemd, are hints that may be passed over, or ask for what is so
// in any case.
bool changes_nothing(const std::string& option) {
  static const std::set<std::string> options = {"",           "defaults",   "default_permissions",
                                                "auto",       "noauto",     "silent",
                                                "loud",       "noiversion", "nomand",
                                                "_netdev",    "user",       "users",
                                                "nouser",     "owner",      "group",
                                                "lazytime",   "nolazytime", "diratime",
                                                "nodiratime", "norelatime", "nostrictatime",
                                                "acl",        "user_xattr", "errors=remount-ro"};
  return options.contains(option) || option.starts_with("x-") || option.starts_with("X-") ||
         option.starts_with("comment=") || option.starts_with("user=");
}

// mount(8) hands a remount the options that the kernel lists.
bool is_from_kernel(const std::string& option) {
  return option.starts_with("user_id=") || option.starts_with("group_id=") || option == "seclabel";
}

uint64_t parse_cache_size(std::string_view text) {
  const uint64_t bytes = parse_size(text);
  if (bytes < kSmallestCacheBytes) {
    throw std::invalid_argument(
        fmt::format("cache_size must be at least {}", format_size(kSmallestCacheBytes)));
  }
  return bytes;
}

void take_option(const std::string& option, UnknownOptions unknown, MountOptions& options) {
  const std::string value = option.substr(option.find('=') + 1);
  if (option == "ro" || option == "rw") {
    options.access = option == "ro" ? store::Access::kReadOnly : store::Access::kReadWrite;
  } else if (option == "noatime") {
    options.atime_rule = fs::AtimeRule::kNever;
  } else if (option == "relatime" || option == "atime") {
    options.atime_rule = fs::AtimeRule::kRelative;
  } else if (option == "strictatime") {
    options.atime_rule = fs::AtimeRule::kAlways;
  } else if (option.starts_with("cache_size=")) {
    options.cache_bytes = parse_cache_size(value);
  } else if (option.starts_with("passphrase_file=")) {
    options.passphrase_file = value;
  } else if (option.starts_with("local_size=")) {
    options.local_bytes = parse_size(value);
  } else if (option.starts_with("copy_interval=")) {
    options.copy_interval =
        std::chrono::seconds(parse_count("copy_interval, in seconds,", value, 1));
  } else if (option.starts_with("passphrase=")) {
    throw std::invalid_argument(
        "a passphrase is not an option, which all can see: use passphrase_file");
  } else if (is_for_fuse(option)) {
    options.for_fuse.push_back(option);
  } else if (option == "nofail") {
    options.may_be_missing = true;
  } else if (option == "remount") {
    options.is_remount = true;
  } else if (!changes_nothing(option) && unknown == UnknownOptions::kRefuse) {
    throw std::invalid_argument(fmt::format("unknown mount option '{}'", option));
  }
}

}  // namespace

MountOptions parse_mount_options(const std::vector<std::string>& lists, UnknownOptions unknown) {
  std::vector<std::string> given;
  for (const std::string& list : lists) {
    std::istringstream words(list);
    for (std::string option; std::getline(words, option, ',');) {
      given.push_back(option);
    }
  }
  if (std::find(given.begin(), given.end(), "remount") != given.end()) {
    std::erase_if(given, is_from_kernel);
  }
  MountOptions options;
  for (const std::string& option : given) {
    take_option(option, unknown, options);
  }
  if (options.access == store::Access::kReadOnly) {
    options.for_fuse.emplace_back("ro");
  }
  if (options.atime_rule == fs::AtimeRule::kNever) {
    options.for_fuse.emplace_back("noatime");
  }
  return options;
}

void add_system_defaults(MountOptions& options) {
  std::vector<std::string>& given = options.for_fuse;
  if (!options.is_remount && std::find(given.begin(), given.end(), "allow_root") == given.end()) {
    given.emplace_back("allow_other");
  }
  given.insert(given.begin(), {"suid", "dev"});
}

}  // namespace dedupfs::tools
