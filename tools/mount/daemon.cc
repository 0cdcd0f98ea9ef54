#include "tools/mount/daemon.h"

#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <syslog.h>

#include <array>
#include <csignal>

#include "store/base/bytes.h"
#include "store/base/error.h"
#include "tools/common/printable.h"

namespace dedupfs::tools {
namespace {

// By default each write buffer would be mapped and faulted in afresh, and each of many threads
// would keep an arena as large as it ever needed.
void tune_allocator() {
  ::mallopt(M_MMAP_THRESHOLD, 8 * kMiB);
  ::mallopt(M_TRIM_THRESHOLD, 32 * kMiB);
  ::mallopt(M_ARENA_MAX, 2);
}

// Else a backing file could take a standard descriptor's number, and have a message written to it.
void occupy_standard_descriptors() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    throw_errno_if(::fcntl(fd, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) != fd, "open",
                   "/dev/null");
  }
}

}  // namespace

Daemon::Daemon() {
  tune_allocator();
  occupy_standard_descriptors();
  std::signal(SIGPIPE, SIG_IGN);
}

std::optional<int> Daemon::fork() {
  std::array<int, 2> ends{};
  throw_errno_if(::pipe2(ends.data(), O_CLOEXEC) != 0, "start", "the daemon");
  const store::Descriptor listener(ends[0]);
  ready_ = store::Descriptor(ends[1]);
  const pid_t child = ::fork();
  throw_errno_if(child < 0, "start", "the daemon");
  if (child == 0) {
    return std::nullopt;
  }
  ready_ = store::Descriptor();
  char signal = 0;
  if (::read(listener.get(), &signal, 1) == 1) {
    return 0;
  }
  int status = 0;
  refuse_if(::waitpid(child, &status, 0) != child || !WIFEXITED(status), EIO,
            "the daemon was killed while it started");
  return WEXITSTATUS(status);
}

void Daemon::report_ready() {
  throw_errno_if(::chdir("/") != 0, "enter", "/");
  if (!ready_) {
    return;
  }
  ::openlog("dedupfs", LOG_PID, LOG_DAEMON);
  uses_syslog_ = true;
  ::setsid();
  const store::Descriptor null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    ::dup2(null.get(), fd);
  }
  const store::Descriptor ready = std::move(ready_);
  throw_errno_if(::write(ready.get(), "", 1) != 1, "report to",
                 "the command that started the mount");
}

void Daemon::catch_signals() {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) {
    // One that is ignored, as under nohup, should stay so.
    struct sigaction action {};
    if (::sigaction(signal, nullptr, &action) != 0 || signal != SIGHUP ||
        action.sa_handler != SIG_IGN) {
      ::sigaddset(&signals, signal);
    }
  }
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  signals_ = store::Descriptor(::signalfd(-1, &signals, SFD_CLOEXEC));
  throw_errno_if(!signals_, "catch", "signals");
}

bool Daemon::wait(int ended_fd, int changed_fd, int used_fd, int timeout_ms) {
  std::array<pollfd, 4> events{
      {{signals_.get(), POLLIN}, {ended_fd, POLLIN}, {changed_fd, POLLPRI}, {used_fd, POLLIN}}};
  return ::poll(events.data(), events.size(), timeout_ms) < 0
             ? errno == EINTR
             : events[0].revents == 0 && events[1].revents == 0;
}

void Daemon::log(std::string_view line) const {
  if (uses_syslog_) {
    ::syslog(LOG_ERR, "%s", printable(line).c_str());
  } else {
    std::fprintf(stderr, "dedupfs: %s\n", printable(line).c_str());
  }
}

}  // namespace dedupfs::tools
