#include "fs/fuse/relay.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include <csignal>
#include <cstring>
#include <filesystem>
#include <thread>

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

int64_t make_call(Relay::Call call, ByteView argument, int device) {
  if (call == Relay::Call::kNotify) {
    return ::write(device, argument.data(), argument.size());
  }
  const std::filesystem::path path = as_text(argument);
  if (call == Relay::Call::kSetAttribute) {
    return ::lsetxattr(path.c_str(), path.filename().c_str(), "", 0, 0);
  }
  struct statx status {};
  if (::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, STATX_SIZE | STATX_INO, &status) != 0) {
    return -1;
  }
  if (call == Relay::Call::kDevice) {
    return static_cast<int64_t>(makedev(status.stx_dev_major, status.stx_dev_minor));
  }
  return static_cast<int64_t>(call == Relay::Call::kSize ? status.stx_size : status.stx_ino);
}

void pass_on(int lane, int device) {
  std::array<uint8_t, 8 * kKiB> message{};
  for (;;) {
    const ssize_t length =
        despite_signals([&] { return ::recv(lane, message.data(), message.size(), 0); });
    if (length <= 0) {
      return;
    }
    const int64_t result =
        make_call(Relay::Call{message[0]}, ByteView(message).subspan(1, length - 1), device);
    ::send(lane, &result, sizeof result, MSG_NOSIGNAL);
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

void Relay::connect(int device, Log log) {
  daemons_device_ = device;
  log_ = std::move(log);
  auto original = static_cast<uint32_t>(device);
  const store::Descriptor own = std::move(device_);
  if (::ioctl(own.get(), FUSE_DEV_IOC_CLONE, &original) != 0) {
    stop();
  }
}

int64_t Relay::make(Lane lane, Call call, ByteView argument) {
  Bytes message = {static_cast<uint8_t>(call)};
  append(message, argument);
  const int socket = lanes_[lane].get();
  int64_t result = 0;
  if (despite_signals(
          [&] { return ::send(socket, message.data(), message.size(), MSG_NOSIGNAL); }) > 0 &&
      despite_signals([&] { return ::recv(socket, &result, sizeof result, 0); }) > 0) {
    return result;
  }
  if (!is_missed_.exchange(true)) {
    log_("going on without the relay: if the daemon is killed, the mount may need umount -f");
  }
  return make_call(call, argument, daemons_device_);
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
