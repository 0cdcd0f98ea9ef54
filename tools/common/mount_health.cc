#include "tools/common/mount_health.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include <chrono>
#include <csignal>

#include "store/disk/store_lock.h"

namespace dedupfs::tools {
namespace {

using namespace std::chrono_literals;

constexpr auto kMoment = 1s;
constexpr auto kPatienceForAnswer = 20s;

// Asks the mount for its free room, in a process that can be left behind.
class Probe {
 public:
  explicit Probe(const Path& mountpoint) {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
      throw_errno("examine", mountpoint.native());
    }
    running_ = store::Descriptor(ends[0]);
    const store::Descriptor held_by_child(ends[1]);
    child_ = ::fork();
    if (child_ < 0) {
      throw_errno("examine", mountpoint.native());
    }
    if (child_ == 0) {
      ask(mountpoint, held_by_child.get());
    }
  }
  Probe(const Probe&) = delete;
  Probe& operator=(const Probe&) = delete;

  // It keeps the mount busy until it has ended, which it cannot once the daemon has its request.
  ~Probe() {
    if (!has_ended_) {
      ::kill(child_, SIGKILL);
      ends_within(kMoment);
    }
  }

  bool ends_within(std::chrono::milliseconds time) {
    pollfd end{running_.get(), POLLIN};
    if (!has_ended_ && ::poll(&end, 1, static_cast<int>(time.count())) > 0) {
      has_ended_ = true;
      char word = 0;
      is_cut_off_ = ::read(running_.get(), &word, 1) == 1;
      ::waitpid(child_, nullptr, 0);
    }
    return has_ended_;
  }

  bool is_cut_off() const { return is_cut_off_; }

 private:
  [[noreturn]] static void ask(const Path& mountpoint, int report) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
      if (fd != report) {
        ::close(fd);
      }
    }
    struct statvfs space {};
    if (::statvfs(mountpoint.c_str(), &space) != 0 &&
        (errno == ENOTCONN || errno == ECONNABORTED)) {
      [[maybe_unused]] const ssize_t ignored = ::write(report, "", 1);
    }
    ::_exit(0);
  }

  store::Descriptor running_;
  pid_t child_ = 0;
  bool has_ended_ = false;
  bool is_cut_off_ = false;
};

// A mount can outlast its daemon if its relay was killed in the same moment.
bool finds_dead(Probe& probe, const Mount& mount) {
  return probe.ends_within(kMoment) ? probe.is_cut_off() : store::StoreLock::is_free({mount.store});
}

}  // namespace

bool is_dead(const Mount& mount) {
  Probe probe(mount.mountpoint);
  return finds_dead(probe, mount);
}

void require_answer(const Mount& mount) {
  Probe probe(mount.mountpoint);
  const bool was_dead = finds_dead(probe, mount);
  if (!was_dead && !probe.ends_within(kPatienceForAnswer)) {
    throw Error(ETIMEDOUT, fmt::format("the daemon behind {0} does not answer; if that lasts, "
                                       "umount -f {0} cuts it off",
                                       mount.mountpoint.native()));
  }
  if (was_dead || probe.is_cut_off()) {
    throw Error(ENOTCONN, fmt::format("the daemon behind {} has died; mount it again",
                                      mount.mountpoint.native()));
  }
}

void require_answer_above(const Path& path) {
  if (const auto mount = mount_holding(absolute(path).lexically_normal())) {
    require_answer(*mount);
  }
}

}  // namespace dedupfs::tools
