#include "fs/fuse/request_loop.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <chrono>
#include <cstdlib>

#include "store/base/bytes.h"
#include "store/base/error.h"

namespace dedupfs::fs::fuse {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto kPollTime = 100us;

// A thread that yields to a busy one waits for the end of its turn, while one that sleeps is woken
// at once. So polling rests if yields take this long, unless many quick ones lie between.
constexpr auto kSlowYield = 1ms;
constexpr int kQuickYieldsWanted = 64;
constexpr auto kPollingRest = 100ms;

constexpr auto kTick = 4ms;
constexpr size_t kMaxThreads = 48;
constexpr uint64_t kLargeWriteBytes = 64 * kKiB;

thread_local RequestLoop* loop_of_thread = nullptr;

bool has_request(fuse_session* session) {
  pollfd device{fuse_session_fd(session), POLLIN, 0};
  return ::poll(&device, 1, 0) > 0;
}

}  // namespace

// libfuse allocates the memory at the first receive.
class RequestLoop::Buffer : Immovable {
 public:
  Buffer() = default;
  ~Buffer() { std::free(buffer_.mem); }

  fuse_buf* get() { return &buffer_; }
  const fuse_in_header& header() const { return *static_cast<fuse_in_header*>(buffer_.mem); }

 private:
  fuse_buf buffer_{};
};

RequestLoop::RequestLoop(fuse_session* session)
    : session_(session), ended_(::eventfd(0, EFD_CLOEXEC)), used_(::eventfd(0, EFD_CLOEXEC)) {
  const int device = fuse_session_fd(session);
  throw_errno_if(
      !ended_ || !used_ || ::fcntl(device, F_SETFL, ::fcntl(device, F_GETFL) | O_NONBLOCK) != 0,
      "listen to", "/dev/fuse");
  Buffer init;
  if (receive(init)) {
    fuse_session_process_buf(session, init.get());
  }
  refuse_if(fuse_session_exited(session) != 0, EPROTO, "the kernel did not accept the mount");
  const Lock lock(mutex_);
  threads_.emplace_back([this] { serve(); });
}

RequestLoop::~RequestLoop() {
  end();
  for (std::thread& thread : threads_) {
    thread.join();
  }
}

bool RequestLoop::take_use() {
  const Lock lock(mutex_);
  eventfd_t count = 0;
  return std::exchange(is_used_, false) && ::eventfd_read(used_.get(), &count) == 0;
}

RequestLoop::Aside::Aside() : loop_(*loop_of_thread) {
  const Lock lock(loop_.mutex_);
  ++loop_.threads_aside_;
  if (!loop_.has_ended_ && !loop_.has_listener_) {
    loop_.is_summoned_ = true;
    loop_.find_a_thread();
  }
}

RequestLoop::Aside::~Aside() {
  const Lock lock(loop_.mutex_);
  --loop_.threads_aside_;
}

void RequestLoop::serve() {
  loop_of_thread = this;
  Buffer buffer;
  while (become_listener() && receive(buffer)) {
    leave_listening(needs_relief(buffer));
    fuse_session_process_buf(session_, buffer.get());
  }
  end();
}

bool RequestLoop::become_listener() {
  Lock lock(mutex_);
  for (bool may_take_over = true; !has_ended_;) {
    if (!has_listener_ && (may_take_over || is_summoned_)) {
      has_listener_ = true;
      is_summoned_ = false;
      return true;
    }
    ++idle_threads_;
    if (has_standby_ || listener_sleeps_) {
      mutex_.wait(wake_);
      may_take_over = false;
    } else {
      const uint64_t requests_before = requests_;
      has_standby_ = true;
      mutex_.wait(wake_, Clock::now() + kTick);
      has_standby_ = false;
      may_take_over = requests_ == requests_before;
    }
    --idle_threads_;
  }
  return false;
}

bool RequestLoop::receive(Buffer& buffer) {
  const Clock::time_point sleep_at = Clock::now() + kPollTime;
  while (true) {
    const int result = fuse_session_receive_buf(session_, buffer.get());
    if (result != -EAGAIN && result != -EINTR) {
      return result > 0;
    }
    if (const Clock::time_point now = Clock::now(); now < sleep_at && now >= polls_from_) {
      std::this_thread::yield();
      if (Clock::now() < now + kSlowYield) {
        quick_yields_ = std::min(quick_yields_ + 1, kQuickYieldsWanted);
      } else if (std::exchange(quick_yields_, 0) < kQuickYieldsWanted) {
        polls_from_ = Clock::now() + kPollingRest;
      }
      continue;
    }
    {
      const Lock lock(mutex_);
      listener_sleeps_ = true;
    }
    std::array<pollfd, 2> events{{{ended_.get(), POLLIN}, {fuse_session_fd(session_), POLLIN}}};
    if (::poll(events.data(), events.size(), -1) > 0 && events[0].revents != 0) {
      return false;
    }
  }
}

void RequestLoop::leave_listening(bool summon) {
  const Lock lock(mutex_);
  ++requests_;
  if (!std::exchange(is_used_, true)) {
    ::eventfd_write(used_.get(), 1);
  }
  has_listener_ = listener_sleeps_ = false;
  is_summoned_ = summon;
  if (!has_ended_ && (summon || !has_standby_)) {
    find_a_thread();
  }
}

void RequestLoop::find_a_thread() {
  if (idle_threads_ > 0) {
    wake_.notify_one();
  } else if (threads_.size() < kMaxThreads + threads_aside_) {
    try {
      threads_.emplace_back([this] { serve(); });
    } catch (const std::system_error&) {
      return;  // A limit on tasks or memory: those that there are must do.
    }
  }
}

bool RequestLoop::needs_relief(const Buffer& buffer) const {
  switch (buffer.header().opcode) {
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
      return true;
    case FUSE_READ:
      return has_request(session_);
    case FUSE_WRITE:
      return buffer.header().len >= kLargeWriteBytes && has_request(session_);
    default:
      return false;
  }
}

void RequestLoop::end() {
  const Lock lock(mutex_);
  has_ended_ = true;
  wake_.notify_all();
  ::eventfd_write(ended_.get(), 1);
}

}  // namespace dedupfs::fs::fuse
