#include "tools/common/mount_health.h"

#include <fmt/core.h>
#include <sys/statvfs.h>

#include <climits>
#include <deque>

#include "store/disk/store_lock.h"
#include "tools/common/errand.h"

namespace dedupfs::tools {
namespace {

using namespace std::chrono_literals;

constexpr auto kMoment = 1s;
constexpr auto kPatienceForAnswer = 20s;

enum class Health { kAnswers, kSilent, kDead };

// Asks the mount for its free room.
Health examine(const Mount& mount, std::chrono::seconds patience) {
  Errand probe([&mount](int socket) {
    struct statvfs space {};
    if (::statvfs(mount.mountpoint.c_str(), &space) != 0 &&
        (errno == ENOTCONN || errno == ECONNABORTED)) {
      [[maybe_unused]] const ssize_t ignored = ::write(socket, "", 1);
    }
  });
  // A mount can outlast its daemon if its relay was killed in the same moment.
  if (!probe.answers_within(kMoment) && store::StoreLock::is_free({mount.store})) {
    return Health::kDead;
  }
  if (!probe.answers_within(patience)) {
    return Health::kSilent;
  }
  std::array<uint8_t, 1> word{};
  return probe.receive(word) > 0 ? Health::kDead : Health::kAnswers;
}

// Empty unless it is a symbolic link. std::filesystem would stat it first, and so ask its daemon.
Path target_of(const Path& link) {
  std::string target(PATH_MAX, '\0');
  target.resize(std::max<ssize_t>(0, ::readlink(link.c_str(), target.data(), target.size())));
  return target;
}

}  // namespace

bool is_dead(const Mount& mount) { return examine(mount, 0s) == Health::kDead; }

void require_answer(const Mount& mount) {
  const Health health = examine(mount, kPatienceForAnswer);
  if (health == Health::kSilent) {
    throw Error(ETIMEDOUT, fmt::format("the daemon behind {0} does not answer; if that lasts, "
                                       "umount -f {0} cuts it off",
                                       mount.mountpoint.native()));
  }
  if (health == Health::kDead) {
    throw Error(ENOTCONN, fmt::format("the daemon behind {} has died; mount it again",
                                      mount.mountpoint.native()));
  }
}

void require_answer_above(const Path& path) { require_answer_on_the_way(path / "."); }

// It resolves the path a name at a time, so as to ask before each step within a mount.
void require_answer_on_the_way(const Path& path) {
  constexpr int kMostLinks = 40;
  std::error_code empty;
  const Path whole = absolute(path, empty);
  std::deque<Path> names(whole.begin(), whole.end());
  std::set<dev_t> asked;
  int links = 0;
  for (Path reached; !names.empty();) {
    const Path name = names.front();
    names.pop_front();
    if (name.empty()) {
      continue;
    }
    if (const auto mount = mount_holding(reached); mount && asked.insert(mount->device).second) {
      require_answer(*mount);
    }
    reached = name == ".." ? reached.parent_path() : name == "." ? reached : reached / name;
    if (const Path target = target_of(reached); !target.empty() && ++links <= kMostLinks) {
      names.insert(names.begin(), target.begin(), target.end());
      reached = target.is_absolute() ? Path() : reached.parent_path();
    }
  }
}

}  // namespace dedupfs::tools
