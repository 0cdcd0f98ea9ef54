#include "tools/common/errand.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "store/base/error.h"

namespace dedupfs::tools {

Errand::Errand(const std::function<void(int socket)>& work) {
  std::array<int, 2> ends{};
  throw_errno_if(::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0, "make",
                 "a socket");
  socket_ = store::Descriptor(ends[0]);
  const store::Descriptor held_by_child(ends[1]);
  child_ = ::fork();
  throw_errno_if(child_ < 0, "start", "a process");
  if (child_ == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO, socket_.get()}) {
      if (fd != held_by_child.get()) {
        ::close(fd);
      }
    }
    work(held_by_child.get());
    ::_exit(0);
  }
}

Errand::~Errand() {
  ::kill(child_, SIGKILL);
  std::array<uint8_t, 1> unread{};
  while (answers_within(std::chrono::seconds(1))) {
    if (receive(unread) == 0) {
      ::waitpid(child_, nullptr, 0);
      return;
    }
  }
}

void Errand::send(ByteView message) {
  ::send(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL);
}

bool Errand::answers_within(std::chrono::milliseconds time) {
  pollfd event{socket_.get(), POLLIN};
  return ::poll(&event, 1, static_cast<int>(time.count())) > 0;
}

size_t Errand::receive(MutableByteView message) {
  return std::max<ssize_t>(0, ::recv(socket_.get(), message.data(), message.size(), 0));
}

}  // namespace dedupfs::tools
