#include "tools/common/mount_table.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <libmount.h>
#include <sched.h>
#include <sys/stat.h>

#include <algorithm>
#include <sstream>

#include "store/disk/store_lock.h"
#include "tools/common/mount_health.h"

namespace dedupfs::tools {
namespace {

struct Listed {
  Mount mount;
  bool is_dedupfs;
};

std::string text_or_none(const char* text) { return text != nullptr ? text : ""; }

std::set<std::string> options_in(const char* list) {
  std::set<std::string> options;
  std::istringstream words(text_or_none(list));
  for (std::string option; std::getline(words, option, ',');) {
    options.insert(option);
  }
  return options;
}

// In the order of mounting, so a later one hides an earlier one.
std::vector<Listed> all_mounts(pid_t process = 0) {
  const std::string file =
      process == 0 ? "/proc/self/mountinfo" : fmt::format("/proc/{}/mountinfo", process);
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> table(
      mnt_new_table_from_file(file.c_str()), mnt_unref_table);
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> place(mnt_new_iter(MNT_ITER_FORWARD),
                                                                     mnt_free_iter);
  throw_errno_if(!table || !place, "read", file);
  std::vector<Listed> mounts;
  for (libmnt_fs* row = nullptr; mnt_table_next_fs(table.get(), place.get(), &row) == 0;) {
    mounts.push_back({{.store = text_or_none(mnt_fs_get_source(row)),
                       .mountpoint = text_or_none(mnt_fs_get_target(row)),
                       .device = mnt_fs_get_devno(row),
                       .is_whole = text_or_none(mnt_fs_get_root(row)) == "/",
                       .own_options = options_in(mnt_fs_get_vfs_options(row)),
                       .volume_options = options_in(mnt_fs_get_fs_options(row))},
                      text_or_none(mnt_fs_get_fstype(row)) == "fuse.dedupfs"});
  }
  return mounts;
}

store::Descriptor handle_on(const Path& path, int flags) {
  store::Descriptor handle(::open(path.c_str(), O_PATH | O_CLOEXEC | flags));
  throw_errno_if(!handle, "find", path.native());
  return handle;
}

Path path_of(const store::Descriptor& handle) {
  return std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", handle.get()));
}

}  // namespace

Path resolve(const Path& path) {
  require_answer_on_the_way(path);
  return path_of(handle_on(path, 0));
}

void approach(const Path& path) {
  require_answer_above(path);
  const store::Descriptor handle(::open(path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
}

bool is_within(const Path& path, const Path& directory) {
  return std::mismatch(directory.begin(), directory.end(), path.begin(), path.end()).first ==
         directory.end();
}

std::vector<Path> outermost(std::vector<Path> paths) {
  std::sort(paths.begin(), paths.end());
  std::vector<Path> kept;
  for (Path& path : paths) {
    if (kept.empty() || !is_within(path, kept.back())) {
      kept.push_back(std::move(path));
    }
  }
  return kept;
}

std::optional<Mount> mount_holding(const Path& path) {
  std::optional<Listed> top;
  for (const Listed& listed : all_mounts()) {
    const Path& mountpoint = listed.mount.mountpoint;
    if (is_within(path, mountpoint) && (!top || is_within(mountpoint, top->mount.mountpoint))) {
      top = listed;
    }
  }
  return top && top->is_dedupfs ? std::optional(top->mount) : std::nullopt;
}

std::optional<Mount> mount_at(const Path& path) {
  const std::optional<Mount> mount = mount_holding(path);
  return mount && mount->mountpoint == path ? mount : std::nullopt;
}

std::optional<Mount> live_mount_of(const Path& store) {
  const auto rank = [](const Listed& listed) {
    return std::pair(listed.mount.is_whole, listed.mount.own_options.contains("rw"));
  };
  // If the path has been given to another STORE, the latest mount is the likeliest to be of that.
  std::vector<Listed> mounts = all_mounts();
  std::reverse(mounts.begin(), mounts.end());
  std::stable_sort(mounts.begin(), mounts.end(),
                   [&](const Listed& a, const Listed& b) { return rank(a) > rank(b); });
  for (const Listed& listed : mounts) {
    if (listed.is_dedupfs && listed.mount.store == store && !store::StoreLock::is_free({store}) &&
        !is_dead(listed.mount)) {
      return listed.mount;
    }
  }
  return std::nullopt;
}

pid_t viewer_of_device(dev_t device, pid_t likely) {
  // A process sees only what lies below its root.
  std::set<std::pair<Path, Path>> seen;
  const auto sees_it = [&](pid_t process) {
    const Path home = fmt::format("/proc/{}", process);
    try {
      return seen.emplace(read_symlink(home / "ns/mnt"), read_symlink(home / "root")).second &&
             !mounts_of_device(device, process).empty();
    } catch (const std::runtime_error&) {
      return false;  // It has ended, or is another user's.
    }
  };
  if (sees_it(likely)) {
    return likely;
  }
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    if (const pid_t process = std::atoi(entry.path().filename().c_str()); sees_it(process)) {
      return process;
    }
  }
  return 0;
}

std::vector<Mount> mounts_of_device(dev_t device, pid_t process) {
  std::vector<Mount> mounts;
  for (const Listed& listed : all_mounts(process)) {
    if (listed.is_dedupfs && listed.mount.device == device) {
      mounts.push_back(listed.mount);
    }
  }
  return mounts;
}

std::vector<Path> mountpoints_of(dev_t device) try {
  std::vector<Mount> mounts = mounts_of_device(device);
  std::ranges::sort(
      mounts, {}, [](const Mount& mount) { return std::pair(!mount.is_whole, mount.mountpoint); });
  std::vector<Path> paths(mounts.size());
  std::ranges::transform(mounts, paths.begin(), &Mount::mountpoint);
  return paths;
} catch (const Error&) {
  return {};
}

Mount mount_on(const Path& mountpoint) {
  const std::optional<Mount> mount = mount_at(resolve(mountpoint));
  if (!mount) {
    throw Error(EINVAL, fmt::format("{} is not a dedupfs mount point", mountpoint.native()));
  }
  return *mount;
}

Location locate(const Path& path) {
  approach(path);
  store::Descriptor handle = handle_on(path, O_NOFOLLOW);
  std::optional<Mount> mount = mount_holding(path_of(handle));
  if (!mount) {
    // A link from outside can only be meant to be followed.
    handle = handle_on(path, 0);
    mount = mount_holding(path_of(handle));
  }
  if (!mount) {
    throw Error(EINVAL, fmt::format("{} is not on a dedupfs mount", path.native()));
  }
  struct stat status {};
  throw_errno_if(::fstat(handle.get(), &status) != 0, "examine", path.native());
  return {*mount, path_of(handle), status.st_ino};
}

NewName locate_new(const Path& destination) {
  if (destination.empty()) {
    throw std::invalid_argument("DEST must not be empty");
  }
  require_answer_above(destination);
  const Path path = destination.has_filename() ? destination : destination.parent_path();
  if (std::error_code missing; exists(symlink_status(path, missing))) {
    throw Error(EEXIST, fmt::format("{} already exists", destination.native()));
  }
  return {locate(absolute(path).parent_path() / "."), path.filename()};
}

void require_same_volume(const Location& a, const Location& b) {
  if (a.mount.device != b.mount.device) {
    throw Error(
        EXDEV, fmt::format("{} and {} are on different volumes", a.path.native(), b.path.native()));
  }
}

bool names_a_volume(const Path& path) {
  approach(path);
  const Path own = path_of(handle_on(path, O_NOFOLLOW));
  const Path resolved = mount_holding(own) ? own : resolve(path);
  const std::optional<Mount> mount = mount_holding(resolved);
  return !mount || (mount->mountpoint == resolved && mount->is_whole);
}

void require_unmounted(const Path& store) {
  require_answer_above(store);
  std::error_code missing;
  if (const auto mount = live_mount_of(std::filesystem::canonical(store, missing))) {
    throw Error(EBUSY, fmt::format("{} is in use: it is mounted on {}", store.native(),
                                   mount->mountpoint.native()));
  }
}

void enter_mount_namespace(const Path& file) {
  const store::Descriptor handle(::open(file.c_str(), O_RDONLY | O_CLOEXEC));
  throw_errno_if(!handle || ::setns(handle.get(), CLONE_NEWNS) != 0, "enter the mount namespace",
                 file.native());
}

}  // namespace dedupfs::tools
