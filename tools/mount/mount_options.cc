#include "tools/mount/mount_options.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

constexpr uint64_t kSmallestCacheBytes = kMiB;
constexpr std::string_view kCommandOption = "passphrase_command=";

// Takes the first option off a list. A command may hold commas if it stands in double quotes.
std::string take_first(std::string_view& list) {
  std::string option(list.substr(0, list.find(',')));
  size_t length = option.size();
  if (list.starts_with(kCommandOption) && list.substr(kCommandOption.size()).starts_with('"')) {
    const size_t start = kCommandOption.size() + 1;
    length = std::min(list.find("\",", start), list.size() - 1) + 1;
    if (length <= start || list[length - 1] != '"') {
      throw std::invalid_argument("passphrase_command lacks its closing quote");
    }
    option = fmt::format("{}{}", kCommandOption, list.substr(start, length - 1 - start));
  }
  list.remove_prefix(std::min(length + 1, list.size()));
  return option;
}

bool is_for_fuse(const std::string& option) {
  static const std::set<std::string> options = {"allow_other", "allow_root", "suid",   "nosuid",
                                                "dev",         "nodev",      "exec",   "noexec",
                                                "sync",        "async",      "dirsync"};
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
    options.passphrase = {.file = value};
  } else if (option.starts_with(kCommandOption)) {
    options.passphrase = {.command = value};
  } else if (const size_t equals = option.find('=');
             equals != std::string::npos && is_bucket_setting(option.substr(0, equals))) {
    note_setting(option.substr(0, equals), value, options.settings);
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
  } else if (option == "auto_unmount") {
    options.unmounts_if_killed = true;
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
  for (std::string_view list : lists) {
    while (!list.empty()) {
      given.push_back(take_first(list));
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
