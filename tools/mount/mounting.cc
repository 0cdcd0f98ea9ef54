#include "tools/mount/mounting.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "fs/fuse/relay.h"
#include "store/objects/credentials.h"
#include "store/remote/state.h"
#include "store/volume/creation.h"
#include "tools/common/detaching.h"
#include "tools/common/mount_health.h"
#include "tools/mount/daemon.h"
#include "tools/mount/mount_follower.h"
#include "tools/mount/remounting.h"

namespace dedupfs::tools {
namespace {

namespace files = std::filesystem;

void require_fuse_device() {
  if (!store::Descriptor(::open("/dev/fuse", O_RDWR | O_CLOEXEC)) && errno != EACCES) {
    throw Error(errno, fmt::format("cannot open /dev/fuse: {} (is the fuse module loaded, and is "
                                   "the device passed in to this container?)",
                                   Error(errno).what()));
  }
}

void require_right_order(const Path& mountpoint) {
  std::error_code unreachable;
  if (const store::Layout layout{mountpoint};
      exists(layout.format(), unreachable) && exists(layout.catalog(), unreachable)) {
    throw Error(EINVAL, fmt::format("the mount point {} holds a volume; STORE comes first",
                                    mountpoint.native()));
  }
}

// An unmount syncs before it detaches, so one that has been started may not show yet.
bool goes_away_soon(const Mount& mount) {
  for (int look = 0; look < 50; ++look) {
    if (!mount_at(mount.mountpoint)) {
      return true;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return false;
}

bool is_in_bucket(const store::Layout& layout) {
  std::error_code unknown;
  return exists(layout.remote_state(), unknown) || exists(layout.spare_remote_state(), unknown);
}

// Opening the STORE will say what is wrong with it.
bool is_attached_read_only(const Path& store) {
  if (store.empty()) {
    return false;
  }
  require_answer_above(store);
  try {
    return is_in_bucket({store}) &&
           read_format(store::Disk::system(), {store}).is_attached_read_only();
  } catch (const Error&) {
    return false;
  }
}

// Call it before the fork, while there is a terminal to ask on.
fs::Options filesystem_options(const MountRequest& request) {
  const MountOptions& given = request.options;
  fs::Options options{.volume = {.access = given.access}, .atime_rule = given.atime_rule};
  options.volume.cache_bytes = given.cache_bytes.value_or(options.volume.cache_bytes);
  const store::Layout layout{request.store};
  if (!is_in_bucket(layout)) {
    if (given.passphrase.is_given() || given.local_bytes || given.copy_interval ||
        !given.settings.empty()) {
      store::require_volume(request.store);
      throw Error(
          EINVAL,
          fmt::format("{} for a volume in a bucket, which {} is not",
                      given.settings.empty()
                          ? "passphrase_file, passphrase_command, local_size and copy_interval are"
                          : given.settings.begin()->first + " is",
                      request.store.native()));
    }
    return options;
  }
  store::RemoteOptions& remote = options.volume.remote;
  remote = remote_options(remote.passphrase, given.settings);
  if (read_remote_state(store::Disk::system(), layout).key) {
    remote.passphrase = passphrase_from(given.passphrase, "-o passphrase_file=FILE");
    remote.passphrase();
  } else if (given.passphrase.is_given()) {
    throw Error(EINVAL, fmt::format("{} is not encrypted, so it takes no passphrase",
                                    request.store.native()));
  }
  remote.local_bytes = given.local_bytes.value_or(remote.local_bytes);
  options.copy_interval = given.copy_interval.value_or(options.copy_interval);
  return options;
}

// If the volume came to be mounted on its path, the daemon would wait for itself.
store::Descriptor hold_temporary_directory() {
  const std::initializer_list<const char*> choices = {std::getenv("SQLITE_TMPDIR"),
                                                      std::getenv("TMPDIR"), "/var/tmp", "/tmp"};
  for (const char* choice : choices) {
    store::Descriptor held(
        ::open(choice != nullptr ? choice : "", O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (held && ::faccessat(held.get(), ".", W_OK | X_OK, 0) == 0) {
      store::set_temporary_directory(fmt::format("/proc/self/fd/{}", held.get()));
      return held;
    }
  }
  return store::Descriptor();
}

void serve(const MountRequest& request, fs::Options options, const Path& mountpoint, Daemon& daemon,
           const std::function<void()>& on_mounted) {
  const Log log = [&daemon](std::string_view line) { daemon.log(line); };
  // Waited for while a signal can still end the wait.
  store::require_volume(request.store);
  if (!store::StoreLock::wait_until_free({request.store}, log)) {
    throw Error(EBUSY, fmt::format("{} is in use by another process", request.store.native()));
  }
  const std::vector<store::Descriptor> aws_files = is_in_bucket({request.store})
                                                       ? store::hold_aws_files_below(mountpoint)
                                                       : std::vector<store::Descriptor>();
  const store::Descriptor temporary_directory = hold_temporary_directory();
  daemon.catch_signals();

  // libfuse's own auto_unmount looks just once, and may do so before the mount has ended.
  fs::fuse::Relay relay([&] {
    if (const auto mount = mount_at(mountpoint); mount && request.options.unmounts_if_killed) {
      clear_if_dead(*mount);
    }
  });
  options.volume.log = log;
  fs::Filesystem filesystem(request.store, options);
  filesystem.volume().storage().unlock();
  MountFollower follower(filesystem);
  Service service(filesystem, [&](pid_t caller) { follower.on_request(caller); });
  try {
    fs::fuse::Session session(
        filesystem, relay, mountpoint, request.options.for_fuse,
        [&](const auto& call) { return service.calls().exchange(call); }, mountpoints_of);
    store::keep_aws_files_off(session.device());
    follower.start(session, service);
    on_mounted();
    try {
      announce_to_umount({filesystem.store(), mountpoint});
    } catch (const Error& error) {
      log(fmt::format("umount may not wait for the last commit: {}", error.what()));
    }
    daemon.report_ready();
    follower.follow_until_end(daemon, session);
    filesystem.announce_finishing();
    service.calls().stop();
    detach_other_mounts({filesystem.store(), mountpoint, session.device()}, log);
  } catch (const std::exception&) {
    filesystem.close(fs::Filesystem::LastCopy::kSkip);
    throw;
  }
  filesystem.close();
}

}  // namespace

void require_apart(const Path& store, const Path& mountpoint) {
  std::error_code unreachable;
  const Path resolved = files::weakly_canonical(files::absolute(store), unreachable);
  if (unreachable) {
    return;  // Opening the STORE will say why.
  }
  if (is_within(resolved, mountpoint)) {
    throw Error(EINVAL, fmt::format("the STORE {} is inside the mount point, which would hide it",
                                    store.native()));
  }
  if (is_within(mountpoint, resolved)) {
    throw Error(EINVAL, fmt::format("the mount point is inside the STORE {}", store.native()));
  }
}

Path usable_mountpoint(const Path& given) {
  Path mountpoint;
  if (!runs_without(ENOENT, [&] { mountpoint = resolve(given); })) {
    throw Error(ENOENT, fmt::format("the mount point {} does not exist", given.native()));
  }
  const std::optional<Mount> mount = mount_at(mountpoint);
  if (mount && clear_if_dead(*mount)) {
    return usable_mountpoint(given);
  }
  if (mount && !goes_away_soon(*mount)) {
    throw Error(EBUSY, fmt::format("{} is in use: {} is mounted on it", given.native(),
                                   mount->store.native()));
  }
  if (std::error_code unreachable; !files::is_directory(mountpoint, unreachable)) {
    throw Error(ENOTDIR,
                fmt::format("cannot mount on {}: {}", given.native(),
                            unreachable ? unreachable.message() : "it is not a directory"));
  }
  return mountpoint;
}

void check_mount_options(const MountRequest& request) {
  const fs::Options options = filesystem_options(request);
  if (const store::Layout layout{request.store}; is_in_bucket(layout)) {
    if (const auto key = read_remote_state(store::Disk::system(), layout).key) {
      key->unwrap(options.volume.remote.passphrase());
    }
  }
}

int run_mount(MountRequest request) {
  if (request.options.is_remount) {
    remount(request);
    return 0;
  }
  if (is_attached_read_only(request.store)) {
    request.options.access = store::Access::kReadOnly;
    request.options.for_fuse.emplace_back("ro");
  }
  if (!request.may_create && mount_again(request)) {
    return 0;
  }
  Daemon daemon;
  require_fuse_device();
  if (request.store.empty() || request.mountpoint.empty()) {
    throw std::invalid_argument("STORE and MOUNTPOINT must not be empty");
  }
  if (request.store.native().starts_with("s3://")) {
    throw std::invalid_argument(
        "STORE is a directory, which dedupfs-ctl attach makes for a volume in a bucket");
  }
  require_unmounted(request.store);
  const Path mountpoint = usable_mountpoint(request.mountpoint);
  // Only here could a slip make a volume. For mount(8), looking inside would set off an automount.
  if (request.may_create) {
    require_right_order(mountpoint);
  }
  require_apart(request.store, mountpoint);
  const fs::Options options = filesystem_options(request);
  if (const std::optional<int> status = request.in_foreground ? std::nullopt : daemon.fork()) {
    return *status;
  }

  std::optional<store::NewVolume> created;
  if (request.may_create && request.options.access == store::Access::kReadWrite &&
      store::is_vacant(request.store)) {
    created = store::create_volume(store::Disk::system(), request.store, store::new_format(),
                                   [&daemon](std::string_view line) { daemon.log(line); });
  }
  bool is_mounted = false;
  try {
    serve(request, options, mountpoint, daemon, [&] {
      is_mounted = true;
      if (created) {
        daemon.log(fmt::format("made a new, empty volume in {}", request.store.native()));
      }
    });
    return 0;
  } catch (const std::exception& error) {
    if (created && !is_mounted && Error::from(error).code() != EBUSY) {
      created->erase();
    }
    const bool is_damage = dynamic_cast<const Damage*>(&error) != nullptr;
    daemon.log(is_damage
                   ? fmt::format("{}; run fsck.dedupfs -y {}", error.what(), request.store.native())
                   : error.what());
    return 1;
  }
}

}  // namespace dedupfs::tools
