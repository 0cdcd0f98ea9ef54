#include "fs/fuse/relay.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "fs/fuse/scheduling.h"
#include "store/base/error.h"

namespace dedupfs::fs::fuse {
namespace {

using Lanes = std::array<store::Descriptor, Relay::kLanes>;

template <typename Call>
auto despite_signals(Call call) {
  auto result = call();
  while (result < 0 && errno == EINTR) {
    result = call();
  }
  return result;
}

// What ends the daemon, whether it goes by name or by process group, should pass the relay by.
void stand_apart() {
  ::prctl(PR_SET_NAME, "ddfs-relay");
  ::setsid();
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_BLOCK, &all, nullptr);
  const store::Descriptor null(::open("/dev/null", O_RDWR));
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    ::dup2(null.get(), fd);
  }
  [[maybe_unused]] const int ignored = ::chdir("/");
}

void pass_on(int lane, int device) {
  const pid_t thread = ::gettid();
  ::send(lane, &thread, sizeof thread, MSG_NOSIGNAL);
  std::array<char, 4 * kKiB> message{};
  for (;;) {
    const ssize_t length =
        despite_signals([&] { return ::recv(lane, message.data(), message.size(), 0); });
    if (length <= 0) {
      return;
    }
    // It is refused if the kernel has nothing cached, or the mount has ended.
    [[maybe_unused]] const ssize_t ignored = ::write(device, message.data(), length);
    ::send(lane, "", 1, MSG_NOSIGNAL);
  }
}

// A request that takes no reply has it refused, which does no harm.
void fail_a_request(int device, Bytes& buffer) {
  pollfd waiting{device, POLLIN};
  buffer.resize(2 * kMaxWriteBytes);
  if (::poll(&waiting, 1, 1) > 0 && ::read(device, buffer.data(), buffer.size()) > 0) {
    fuse_in_header request{};
    std::memcpy(&request, buffer.data(), sizeof request);
    const fuse_out_header reply{sizeof reply, -ENOTCONN, request.unique};
    [[maybe_unused]] const ssize_t ignored = ::write(device, &reply, sizeof reply);
  }
}

// The requests that the daemon had taken fail when its own device is closed.
[[noreturn]] void run_relay(const Lanes& lanes, int device,
                            const std::function<void()>& afterwards) noexcept {
  stand_apart();
  std::atomic<int> busy_lanes = Relay::kLanes;
  try {
    for (const store::Descriptor& lane : lanes) {
      std::thread([&] {
        pass_on(lane.get(), device);
        --busy_lanes;
      }).detach();
    }
    pollfd daemon_ends{lanes.front().get(), POLLRDHUP};
    despite_signals([&] { return ::poll(&daemon_ends, 1, -1); });
    for (Bytes buffer; busy_lanes > 0;) {
      fail_a_request(device, buffer);
    }
    ::close(device);
    afterwards();
  } catch (const std::exception&) {
    ::_exit(1);
  }
  ::_exit(0);
}

}  // namespace

Relay::Relay(const std::function<void()>& afterwards)
    : device_(::open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC)) {
  Lanes far_ends;
  for (int lane = 0; lane < kLanes; ++lane) {
    std::array<int, 2> ends{};
    throw_errno_if(::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0,
                   "start", "the relay");
    lanes_[lane] = store::Descriptor(ends[0]);
    far_ends[lane] = store::Descriptor(ends[1]);
  }
  process_ = ::fork();
  if (process_ == 0) {
    close_lanes();
    run_relay(far_ends, device_.get(), afterwards);
  }
}

void Relay::connect(int device) {
  auto original = static_cast<uint32_t>(device);
  const store::Descriptor own = std::move(device_);
  if (::ioctl(own.get(), FUSE_DEV_IOC_CLONE, &original) != 0) {
    stop();
  }
  for (Lane lane = 0; lane < kLanes; ++lane) {
    despite_signals([&] { return ::recv(lanes_[lane].get(), &threads_[lane], sizeof(pid_t), 0); });
  }
}

// Without the relay nothing can be seen, and all counts as blocked.
std::optional<uint64_t> Relay::blockage(Lane lane) const {
  const std::optional<uint64_t> time = run_time_ns(threads_[lane]);
  return !time || is_blocked(threads_[lane]) ? std::optional(time.value_or(0)) : std::nullopt;
}

bool Relay::send(Lane lane, ByteView message) {
  const int socket = lanes_[lane].get();
  char done = 0;
  return despite_signals(
             [&] { return ::send(socket, message.data(), message.size(), MSG_NOSIGNAL); }) > 0 &&
         despite_signals([&] { return ::recv(socket, &done, 1, 0); }) > 0;
}

// Left to notice by itself, it might fail a request that the daemon can still answer.
void Relay::stop() {
  if (const pid_t process = std::exchange(process_, -1); process > 0) {
    ::kill(process, SIGKILL);
    despite_signals([&] { return ::waitpid(process, nullptr, 0); });
  }
  close_lanes();
}

void Relay::close_lanes() {
  for (store::Descriptor& lane : lanes_) {
    lane = store::Descriptor();
  }
}

}  // namespace dedupfs::fs::fuse
