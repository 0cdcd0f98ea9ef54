#include "fs/fuse/resizes.h"

#include "fs/fuse/scheduling.h"

namespace dedupfs::fs::fuse {
namespace {

// Far longer than the kernel pauses between the requests of one call.
constexpr std::chrono::milliseconds kQuietTime(100);

// One write(2) can go on for minutes, and `ls` must not.
constexpr std::chrono::seconds kPatienceForResize(1);

constexpr std::chrono::milliseconds kTimeBetweenLooks(1);

// The question for a size can be held up by a call that waits, in the end, for its answer.
constexpr std::chrono::seconds kPatienceForSize(5);

// For a truncate that no reader has asked about.
constexpr std::chrono::minutes kLongestStarvation(10);

// Far more than the rest of a system call takes.
constexpr uint64_t kTimeToReturnNs = 200'000;

}  // namespace

// A reply makes the thread runnable, but one of low priority may not run for seconds. A truncate is
// a single request, so it needs no quiet time if the thread can be watched.
bool Resizes::Call::is_over() {
  if (is_unseen_shrink) {
    return is_quiet() &&
           Clock::now() > (asked_at ? *asked_at + kPatienceForSize : quiet_at + kLongestStarvation);
  }
  if (!is_quiet() && (kind != Kind::kShrink || quiet_at == Clock::time_point::max())) {
    return false;
  }
  const std::optional<uint64_t> time = run_time_ns(thread);
  if (!time) {
    return is_quiet();
  }
  earlier_run_time_ns = earlier_run_time_ns.value_or(*time);
  return !is_runnable(thread) || (is_quiet() && *time > *earlier_run_time_ns + kTimeToReturnNs);
}

Resizes::Resizes(Notifier& notifier, Visits& visits, Log log)
    : notifier_(notifier),
      visits_(visits),
      timer_([this] { release(std::bind_front(&Resizes::has_waited_enough, this)); },
             std::move(log)) {}

Resizes::Request Resizes::begin_shrink(Node node, uint64_t size_bytes, pid_t thread,
                                       uint64_t handle) {
  return begin(node, {Kind::kShrink, thread, handle, size_bytes, !is_visible(thread)});
}

Resizes::Request Resizes::begin(Node node, Call call) {
  const Clock::time_point now = Clock::now();
  Lock lock(mutex_);
  const auto last = calls_.find(std::exchange(last_file_, node.serial()));
  if (last != calls_.end() && call.thread != 0 && last->second.thread == call.thread) {
    calls_.erase(last);
  }
  if (now > next_tidying_) {
    for (auto each = calls_.begin(); each != calls_.end();) {
      each = each->second.is_over() ? calls_.erase(each) : std::next(each);
    }
    next_tidying_ = now + kQuietTime;
  }
  const uint64_t request = call.request = ++last_id_;
  calls_.insert_or_assign(node.serial(), call);
  lock.unlock();
  return {nullptr, [=, this](const void*) { end(node, request); }};
}

void Resizes::note_locked_request(Node node) {
  const Lock lock(mutex_);
  calls_.erase(node.serial());
}

// A thread outside the daemon's PID namespace is 0.
void Resizes::note_request(Node node, pid_t thread) {
  const Lock lock(mutex_);
  if (const Call* call = find(node); call != nullptr && thread != 0 && call->thread == thread) {
    calls_.erase(node.serial());
  }
}

void Resizes::note_closed(Node node, uint64_t handle) {
  const Lock lock(mutex_);
  if (const Call* call = find(node); call != nullptr && call->handle == handle) {
    calls_.erase(node.serial());
  }
}

Resizes::Writing Resizes::is_writing_past_cache(Node node) {
  const Lock lock(mutex_);
  const Call* call = find(node);
  if (call == nullptr || call->kind != Kind::kWritePastCache) {
    return Writing::kNo;
  }
  return call->quiet_at == Clock::time_point::max() ? Writing::kYes : Writing::kPerhaps;
}

bool Resizes::is_resizing(Node node) {
  const Lock lock(mutex_);
  const Call* call = find(node);
  return call != nullptr && call->holds_up_stat();
}

bool Resizes::is_in_call(Node node, Kind kind, pid_t asker) {
  const Lock lock(mutex_);
  const Call* call = find(node);
  return call != nullptr && call->kind == kind && (asker == 0 || asker != call->thread);
}

// The lock is not to be had if the one who asks is holding it. Then the quiet time ends the wait.
void Resizes::after_resize(Node node, const Notifier::Done& done) {
  const uint64_t id =
      wait({.node = node, .deadline = Clock::now() + kPatienceForResize, .done = done});
  notifier_.pass_lock(
      node, [this, id] { release([id](const Waiter& waiter) { return waiter.id == id; }); });
}

void Resizes::after_call(Node node, Kind kind, const Notifier::Done& done) {
  wait({.node = node, .awaited = kind, .done = done});
}

void Resizes::stop() {
  timer_.stop();
  {
    const Lock lock(mutex_);
    has_stopped_ = true;
  }
  release([](const Waiter&) { return true; });
}

Resizes::Call* Resizes::find(Node node) {
  const auto found = calls_.find(node.serial());
  if (found != calls_.end() && found->second.is_over()) {
    calls_.erase(found);
    return nullptr;
  }
  return found == calls_.end() ? nullptr : &found->second;
}

// If it cannot be asked, the question counts as open since the truncate.
void Resizes::ask_size(Node node, Call& call) {
  call.asked_at = Clock::now();
  visits_.ask_size(node, [=, this, request = call.request](std::optional<uint64_t> size_bytes) {
    const Lock lock(mutex_);
    if (Call* same = find(node); same != nullptr && same->request == request) {
      same->asked_at.reset();
      if (size_bytes && *size_bytes <= same->size_bytes) {
        calls_.erase(node.serial());
      } else if (!size_bytes && same->is_quiet()) {
        same->asked_at = same->quiet_at;
      }
    }
  });
}

void Resizes::end(Node node, uint64_t request) {
  const Lock lock(mutex_);
  const auto found = calls_.find(node.serial());
  if (found != calls_.end() && found->second.request == request) {
    Call& call = found->second;
    call.quiet_at = Clock::now() + kQuietTime;
    // Readers will wait for this one, so it is watched from the start.
    call.earlier_run_time_ns = call.kind == Kind::kShrink ? run_time_ns(call.thread) : std::nullopt;
  }
}

uint64_t Resizes::wait(Waiter waiter) {
  Lock lock(mutex_);
  const uint64_t id = waiter.id = ++last_id_;
  if (has_stopped_) {
    lock.unlock();
    waiter.done();
  } else {
    waiters_.push_back(std::move(waiter));
    timer_.schedule(kTimeBetweenLooks);
  }
  return id;
}

void Resizes::release(const std::function<bool(const Waiter&)>& may_go) {
  std::list<Waiter> going;
  {
    const Lock lock(mutex_);
    for (auto next = waiters_.begin(); next != waiters_.end();) {
      if (const auto waiter = next++; may_go(*waiter)) {
        going.splice(going.end(), waiters_, waiter);
      }
    }
    if (!waiters_.empty()) {
      timer_.schedule(kTimeBetweenLooks);
    }
  }
  for (const Waiter& waiter : going) {
    waiter.done();
  }
}

bool Resizes::has_waited_enough(const Waiter& waiter) {
  Call* call = find(waiter.node);
  if (!waiter.awaited) {
    return call == nullptr || !call->holds_up_stat() || waiter.deadline < Clock::now();
  }
  if (call == nullptr || call->kind != waiter.awaited || call->request > waiter.id) {
    return true;
  }
  if (call->is_unseen_shrink && !call->asked_at) {
    ask_size(waiter.node, *call);
  }
  return false;
}

}  // namespace dedupfs::fs::fuse
