#include "store/disk/shell.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>

#include "store/disk/processes.h"

namespace dedupfs::store {
namespace {

bool has_the_terminal() {
  const Descriptor terminal(::open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  return terminal && ::tcgetpgrp(terminal.get()) == ::getpgrp();
}

// In a process group of its own, so that all of it can be ended. But only in ours could it ask
// something on our terminal.
pid_t start_shell(std::string command, const Path& directory, int output) {
  posix_spawn_file_actions_t files;
  ::posix_spawn_file_actions_init(&files);
  ::posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  ::posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  ::posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  if (std::error_code gone; is_directory(directory, gone)) {
    ::posix_spawn_file_actions_addchdir_np(&files, directory.c_str());
  }
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  sigset_t signals;
  ::sigemptyset(&signals);
  ::posix_spawnattr_setsigmask(&attributes, &signals);
  ::sigfillset(&signals);
  ::posix_spawnattr_setsigdefault(&attributes, &signals);
  ::posix_spawnattr_setflags(&attributes,
                             static_cast<short>((has_the_terminal() ? 0 : POSIX_SPAWN_SETPGROUP) |
                                                POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF));
  std::string shell = "/bin/sh";
  std::string option = "-c";
  const std::array<char*, 4> words = {shell.data(), option.data(), command.data(), nullptr};
  pid_t child = 0;
  const int error = ::posix_spawn(&child, words[0], &files, &attributes, words.data(), environ);
  ::posix_spawn_file_actions_destroy(&files);
  ::posix_spawnattr_destroy(&attributes);
  errno = error;
  throw_errno_if(error != 0, "run", shell);
  return child;
}

void kill_with_descendants(pid_t process) {
  ::kill(process, SIGSTOP);
  std::ifstream children(proc_file(process, "children"));
  for (pid_t child = 0; children >> child;) {
    kill_with_descendants(child);
  }
  ::kill(process, SIGKILL);
}

void read_available(int fd, std::string& text, size_t max_bytes) {
  std::array<char, 4096> block{};
  for (ssize_t count = 1; count > 0 && text.size() <= max_bytes;) {
    count = ::read(fd, block.data(), block.size());
    text.append(block.data(), std::max<ssize_t>(count, 0));
  }
}

}  // namespace

// It does not wait for the pipe's end, which an agent that the command starts may keep open.
std::string output_of(std::string_view name, const std::string& command, const Path& directory,
                      std::chrono::seconds time_limit, size_t max_bytes) {
  constexpr int kPauseMs = 10;
  std::array<int, 2> ends{};
  throw_errno_if(::pipe2(ends.data(), O_CLOEXEC) != 0, "run", name);
  const Descriptor reading(ends[0]);
  const Descriptor writing(ends[1]);
  ::fcntl(reading.get(), F_SETFL, O_NONBLOCK);
  const pid_t child = start_shell(command, directory, writing.get());

  const auto deadline = std::chrono::steady_clock::now() + time_limit;
  std::string text;
  int status = 0;
  bool has_ended = false;
  while (!has_ended && text.size() <= max_bytes && std::chrono::steady_clock::now() < deadline) {
    pollfd wanted{reading.get(), POLLIN, 0};
    ::poll(&wanted, 1, kPauseMs);
    const pid_t ended = ::waitpid(child, &status, WNOHANG);
    throw_errno_if(ended < 0, "wait for", name);
    has_ended = ended != 0;
    read_available(reading.get(), text, max_bytes);
  }
  if (!has_ended) {
    ::kill(-child, SIGKILL);
    kill_with_descendants(child);
    // It may be another user's by now, or asleep where no signal reaches it.
    for (int look = 0; look < 100 && ::waitpid(child, nullptr, WNOHANG) == 0; ++look) {
      ::poll(nullptr, 0, kPauseMs);
    }
  }
  if (text.size() > max_bytes) {
    throw Error(EFBIG, fmt::format("{} printed more than {} bytes", name, max_bytes));
  }
  if (!has_ended) {
    throw Error(ETIMEDOUT, fmt::format("{} took more than {} seconds", name, time_limit.count()));
  }
  if (status != 0) {
    throw Error(EINVAL, WIFEXITED(status)
                            ? fmt::format("{} exited with {}", name, WEXITSTATUS(status))
                            : fmt::format("{} was ended by signal {}", name, WTERMSIG(status)));
  }
  return text;
}

}  // namespace dedupfs::store
