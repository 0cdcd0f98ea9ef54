#include "tools/mount/remounting.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>

#include <map>

#include "tools/common/detaching.h"
#include "tools/common/mount_health.h"
#include "tools/control/client.h"

namespace dedupfs::tools {
namespace {

unsigned long kernel_flags(const MountOptions& options) {
  static const std::map<std::string, std::pair<unsigned long, bool>> flag_and_state = {
      {"ro", {MS_RDONLY, true}},          {"sync", {MS_SYNCHRONOUS, true}},
      {"async", {MS_SYNCHRONOUS, false}}, {"nosuid", {MS_NOSUID, true}},
      {"suid", {MS_NOSUID, false}},       {"nodev", {MS_NODEV, true}},
      {"dev", {MS_NODEV, false}},         {"noexec", {MS_NOEXEC, true}},
      {"exec", {MS_NOEXEC, false}}};
  static const std::map<fs::AtimeRule, unsigned long> atime_flag = {
      {fs::AtimeRule::kNever, MS_NOATIME},
      {fs::AtimeRule::kRelative, MS_RELATIME},
      {fs::AtimeRule::kAlways, MS_STRICTATIME}};
  unsigned long flags = MS_NOSUID | MS_NODEV | atime_flag.at(options.atime_rule);
  for (const std::string& option : options.for_fuse) {
    if (const auto found = flag_and_state.find(option); found != flag_and_state.end()) {
      const auto [flag, is_set] = found->second;
      flags = is_set ? flags | flag : flags & ~flag;
    }
  }
  return flags;
}

mount_attr attributes_for(unsigned long flags) {
  mount_attr attributes{.attr_clr = MOUNT_ATTR__ATIME, .propagation = MS_PRIVATE};
  for (const auto& [flag, attribute] :
       std::map<unsigned long, uint64_t>{{MS_RDONLY, MOUNT_ATTR_RDONLY},
                                         {MS_NOSUID, MOUNT_ATTR_NOSUID},
                                         {MS_NODEV, MOUNT_ATTR_NODEV},
                                         {MS_NOEXEC, MOUNT_ATTR_NOEXEC},
                                         {MS_NOATIME, MOUNT_ATTR_NOATIME},
                                         {MS_STRICTATIME, MOUNT_ATTR_STRICTATIME}}) {
    ((flags & flag) != 0 ? attributes.attr_set : attributes.attr_clr) |= attribute;
  }
  return attributes;
}

void require_unchanged(std::string_view option, bool is_unchanged) {
  if (!is_unchanged) {
    throw Error(EINVAL, fmt::format("cannot change {} while the volume is mounted", option));
  }
}

void require_fixed_options_kept(const MountOptions& given, const Mount& mount, Client& client) {
  const Json fixed = client.ask({{"verb", "fixed_options"}, {"by_store", true}});
  const auto require_value = [&](const char* option, auto value) {
    require_unchanged(option, !value || fixed.at(option) == *value);
  };
  require_value("cache_size", given.cache_bytes);
  require_value("local_size", given.local_bytes);
  require_value("copy_interval",
                given.copy_interval ? std::optional(given.copy_interval->count()) : std::nullopt);
  store::BucketSettings wanted;
  apply_settings(given.settings, wanted);
  for (const auto& [key, value] : settings_of(wanted)) {
    require_unchanged(key, !given.settings.contains(key) || fixed.at("settings").at(key) == value);
  }
  for (const std::string& option : given.for_fuse) {
    if (option == "dirsync" || option.starts_with("allow_")) {
      const std::string listed = option == "dirsync" ? option : "allow_other";
      require_unchanged(option, mount.volume_options.contains(listed));
    }
  }
}

void set_kernel_flags(const Mount& mount, unsigned long flags) {
  if (::mount(mount.store.c_str(), mount.mountpoint.c_str(), nullptr, MS_REMOUNT | flags,
              nullptr) == 0) {
    return;
  }
  if (errno == EBUSY) {
    throw Error(EBUSY, fmt::format("{} is busy: a file is open for writing, or deleted and open",
                                   mount.mountpoint.native()));
  }
  throw_errno("remount", mount.mountpoint.native());
}

}  // namespace

void remount(const MountRequest& request) {
  const Mount mount = mount_on(request.mountpoint);
  const auto client = connect_to_mount(mount.mountpoint);
  require_fixed_options_kept(request.options, mount, *client);
  const unsigned long flags = kernel_flags(request.options);
  set_kernel_flags(mount, flags);
  try {
    client->ask({{"verb", "follow_mount"}}, "remounting");
  } catch (const Error&) {
    // The daemon takes no changes, so the mount should not seem to.
    runs_without(EBUSY, [&] { set_kernel_flags(mount, flags | MS_RDONLY); });
    throw;
  }
}

bool mount_again(const MountRequest& request) {
  require_answer_above(request.store);
  std::error_code missing;
  const Path store = canonical(request.store, missing);
  if (::geteuid() != 0 || !live_mount_of(store)) {
    return false;
  }
  const Path mountpoint = usable_mountpoint(request.mountpoint);
  const std::optional<Mount> first = live_mount_of(store);
  const std::optional<Mount> visible = first ? mount_holding(first->mountpoint) : std::nullopt;
  if (!visible || visible->device != first->device || !visible->is_whole) {
    return false;
  }
  require_apart(request.store, mountpoint);
  const unsigned long flags = kernel_flags(request.options);
  require_fixed_options_kept(request.options, *first, *connect_to_mount(first->mountpoint));
  require_unchanged("ro", (flags & MS_RDONLY) != 0 || !first->is_read_only());
  require_unchanged("sync",
                    (flags & MS_SYNCHRONOUS) == 0 || first->volume_options.contains("sync"));

  // The flags are set before it is attached, since a later change would not reach its copies in
  // other namespaces.
  const store::Descriptor copy(
      ::open_tree(AT_FDCWD, first->mountpoint.c_str(), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
  mount_attr attributes = attributes_for(flags);
  if (!copy ||
      ::mount_setattr(copy.get(), "", AT_EMPTY_PATH, &attributes, sizeof attributes) != 0 ||
      ::move_mount(copy.get(), "", AT_FDCWD, mountpoint.c_str(), MOVE_MOUNT_F_EMPTY_PATH) != 0) {
    throw_errno("mount on", mountpoint.native());
  }
  announce_to_umount({first->store, mountpoint});
  return true;
}

void detach_other_mounts(const Mount& first, const Log& log) {
  try {
    for (const Mount& mount : mounts_of_device(first.device)) {
      if (mount.store == first.store && mount.mountpoint != first.mountpoint) {
        unmount(mount, Unmounting::kLazily);
      }
    }
  } catch (const Error& error) {
    log(error.what());
  }
}

}  // namespace dedupfs::tools
