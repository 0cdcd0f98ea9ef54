#include "tools/common/mount_table.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <charconv>
#include <fstream>
#include <sstream>
#include <vector>

#include "fs/fuse/captured_errors.h"
#include "store/error.h"

namespace dedupfs::tools {
namespace {

struct Listed {
  Mount mount;
  bool is_dedupfs;
};

// The kernel writes awkward bytes as \ooo. getmntent(3) decodes only some of them.
std::string unescaped(std::string_view field) {
  constexpr size_t kEscapeLength = 4;
  std::string text;
  while (!field.empty()) {
    uint8_t byte = field[0];
    const bool is_escape = byte == '\\' && field.size() >= kEscapeLength;
    if (is_escape) {
      std::from_chars(&field[1], field.data() + kEscapeLength, byte, 8);
    }
    text += static_cast<char>(byte);
    field.remove_prefix(is_escape ? kEscapeLength : 1);
  }
  return text;
}

// In the order of mounting, so a later one hides an earlier one.
std::vector<Listed> all_mounts() {
  std::ifstream table("/proc/self/mounts");
  if (!table) {
    throw_errno("read", "/proc/self/mounts");
  }
  std::vector<Listed> mounts;
  for (std::string line; std::getline(table, line);) {
    std::istringstream words(line);
    std::array<std::string, 4> fields;
    for (std::string& field : fields) {
      std::getline(words, field, ' ');
    }
    const auto& [source, mountpoint, type, options] = fields;
    mounts.push_back({{unescaped(source), unescaped(mountpoint), options.starts_with("ro")},
                      type == "fuse.dedupfs"});
  }
  return mounts;
}

store::Descriptor handle_on(const Path& path, int flags) {
  store::Descriptor handle(::open(path.c_str(), O_PATH | O_CLOEXEC | flags));
  if (!handle) {
    throw_errno("find", path.native());
  }
  return handle;
}

Path path_of(const store::Descriptor& handle) {
  return std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", handle.get()));
}

// Throws `failure_code`, with the program's own words, if it fails.
void run_program(std::vector<std::string> words, int failure_code) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) {
    arguments.push_back(word.data());
  }
  arguments.push_back(nullptr);
  const fs::fuse::CapturedErrors errors;
  pid_t child = 0;
  errno = ::posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ);
  int status = 0;
  if (errno != 0 || ::waitpid(child, &status, 0) < 0) {
    throw_errno("run", words[0]);
  }
  if (status != 0) {
    throw Error(failure_code, errors.line());
  }
}

}  // namespace

bool Mount::is_dead() const {
  struct statvfs space {};
  return ::statvfs(mountpoint.c_str(), &space) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

Path resolve(const Path& path) { return path_of(handle_on(path, 0)); }

void wake_automount(const Path& path) {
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

std::optional<Mount> live_mount_of(const Path& store) {
  for (const Listed& listed : all_mounts()) {
    if (listed.is_dedupfs && listed.mount.store == store && !listed.mount.is_dead()) {
      return listed.mount;
    }
  }
  return std::nullopt;
}

Mount mount_on(const Path& mountpoint) {
  const Path resolved = resolve(mountpoint);
  const std::optional<Mount> mount = mount_holding(resolved);
  if (!mount || mount->mountpoint != resolved) {
    throw Error(EINVAL, fmt::format("{} is not a dedupfs mount point", mountpoint.native()));
  }
  return *mount;
}

Location locate(const Path& path) {
  wake_automount(path);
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
  if (::fstat(handle.get(), &status) != 0) {
    throw_errno("examine", path.native());
  }
  return {*mount, path_of(handle), status.st_ino};
}

void require_same_volume(const Location& a, const Location& b) {
  if (a.mount.store != b.mount.store) {
    throw Error(
        EXDEV, fmt::format("{} and {} are on different volumes", a.path.native(), b.path.native()));
  }
}

bool names_a_volume(const Path& path) {
  wake_automount(path);
  const Path own = path_of(handle_on(path, O_NOFOLLOW));
  const Path resolved = mount_holding(own) ? own : resolve(path);
  const std::optional<Mount> mount = mount_holding(resolved);
  return !mount || mount->mountpoint == resolved;
}

void require_unmounted(const Path& store) {
  std::error_code missing;
  if (const auto mount = live_mount_of(std::filesystem::canonical(store, missing))) {
    throw Error(EBUSY, fmt::format("{} is in use: it is mounted on {}", store.native(),
                                   mount->mountpoint.native()));
  }
}

void announce_to_umount(const Mount& mount) {
  if (::geteuid() == 0 && ::access("/sbin/umount.fuse.dedupfs", X_OK) == 0) {
    run_program({"mount", "--fake", "--internal-only", "--no-canonicalize", "--types=fuse.dedupfs",
                 "--options=x-dedupfs", mount.store, mount.mountpoint},
                EIO);
  }
}

void enter_mount_namespace(const Path& file) {
  const store::Descriptor handle(::open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!handle || ::setns(handle.get(), CLONE_NEWNS) != 0) {
    throw_errno("enter the mount namespace", file.native());
  }
}

void unmount(const Path& mountpoint, Unmounting how) {
  const int flags =
      (how == Unmounting::kLazily ? MNT_DETACH : 0) | (how == Unmounting::kByForce ? MNT_FORCE : 0);
  if (::umount2(mountpoint.c_str(), flags) == 0) {
    return;
  }
  if (errno != EPERM) {
    throw_errno("unmount", mountpoint.native());
  }
  run_program({"fusermount3", how == Unmounting::kLazily ? "-uz" : "-u", "--", mountpoint}, EBUSY);
}

}  // namespace dedupfs::tools
