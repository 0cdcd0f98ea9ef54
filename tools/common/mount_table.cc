#include "tools/common/mount_table.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <mntent.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "fs/fuse/captured_errors.h"
#include "store/error.h"

namespace dedupfs::tools {
namespace {

struct Listed {
  Mount mount;
  bool is_dedupfs;
};

// In the order of mounting, so a later one hides an earlier one.
std::vector<Listed> all_mounts() {
  const auto close_table = [](FILE* table) { ::endmntent(table); };
  const std::unique_ptr<FILE, decltype(close_table)> table(::setmntent("/proc/self/mounts", "re"));
  if (!table) {
    throw_errno("read", "/proc/self/mounts");
  }
  std::vector<Listed> mounts;
  std::vector<char> line(16 * PATH_MAX);
  for (mntent entry{};
       ::getmntent_r(table.get(), &entry, line.data(), static_cast<int>(line.size())) != nullptr;) {
    mounts.push_back({{entry.mnt_fsname, entry.mnt_dir, ::hasmntopt(&entry, "ro") != nullptr},
                      entry.mnt_type == std::string_view("fuse.dedupfs")});
  }
  return mounts;
}

void run_fusermount(const Path& mountpoint, Unmounting how) {
  std::vector<std::string> words = {"fusermount3", how == Unmounting::kLazily ? "-uz" : "-u", "--",
                                    mountpoint};
  const std::array<char*, 5> arguments = {words[0].data(), words[1].data(), words[2].data(),
                                          words[3].data(), nullptr};
  const fs::fuse::CapturedErrors errors;
  pid_t child = 0;
  errno = ::posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ);
  int status = 0;
  if (errno != 0 || ::waitpid(child, &status, 0) < 0) {
    throw_errno("run", words[0]);
  }
  if (status != 0) {
    throw Error(EBUSY, errors.line());
  }
}

}  // namespace

bool Mount::is_dead() const {
  struct statvfs space {};
  return ::statvfs(mountpoint.c_str(), &space) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

Path resolve(const Path& path) {
  const store::Descriptor handle(::open(path.c_str(), O_PATH | O_CLOEXEC));
  if (!handle) {
    throw_errno("find", path.native());
  }
  return std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", handle.get()));
}

bool is_within(const Path& path, const Path& directory) {
  return std::mismatch(directory.begin(), directory.end(), path.begin(), path.end()).first ==
         directory.end();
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

std::optional<Mount> live_mount_of(const Path& store) {
  for (const Listed& listed : all_mounts()) {
    if (listed.is_dedupfs && listed.mount.store == store && !listed.mount.is_dead()) {
      return listed.mount;
    }
  }
  return std::nullopt;
}

void require_unmounted(const Path& store) {
  std::error_code missing;
  if (const auto mount = live_mount_of(std::filesystem::canonical(store, missing))) {
    throw Error(EBUSY, fmt::format("{} is in use: it is mounted on {}", store.native(),
                                   mount->mountpoint.native()));
  }
}

void unmount(const Path& mountpoint, Unmounting how) {
  if (::umount2(mountpoint.c_str(), how == Unmounting::kLazily ? MNT_DETACH : 0) == 0) {
    return;
  }
  if (errno != EPERM) {
    throw_errno("unmount", mountpoint.native());
  }
  run_fusermount(mountpoint, how);
}

}  // namespace dedupfs::tools
