#pragma once

#include <list>
#include <unordered_map>

#include "fs/fuse/visits.h"
#include "store/base/background_task.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

// Follows the system calls that may change a file's size, since the kernel's size lags behind ours:
// it is set by the calling thread, some time after the call's last request has its reply.
//
// The kernel makes a file's calls one at a time, under the inode's lock, but never says that one
// has returned. That is inferred from what comes next, or from the calling thread having run
// since. If a truncating thread cannot be watched, the kernel is asked for its size. Any thread may
// call, and no function waits.
class Resizes {
 public:
  enum class Kind { kWritePastCache, kShrink, kCopy, kOther };

  // A request of such a call. Keep it from before the change until the reply.
  using Request = std::shared_ptr<const void>;

  Resizes(Notifier& notifier, Visits& visits, Log log);

  Request begin(Node node, Kind kind, pid_t thread, uint64_t handle) {
    return begin(node, {kind, thread, handle});
  }
  Request begin_shrink(Node node, uint64_t size_bytes, pid_t thread, uint64_t handle);

  // These show that the last call has returned: another request that holds the inode's lock, any
  // request of the same thread, and the end of its handle.
  void note_locked_request(Node node);
  void note_request(Node node, pid_t thread);
  void note_closed(Node node, uint64_t handle);

  // For a reply that makes the kernel take its size, which it must not do during a write past the
  // cache. It would make the padding of its last page readable, and zero what a later write has put
  // there.
  enum class Writing { kNo, kPerhaps, kYes };
  Writing is_writing_past_cache(Node node);

  bool is_resizing(Node node);

  // Whether a thread other than `asker` may still be in a call of that kind.
  bool is_in_call(Node node, Kind kind, pid_t asker);

  // Calls `done` once the kernel has the size that the file had until now, or after a second.
  void after_resize(Node node, const Notifier::Done& done);

  // Calls `done` once that call has returned or sleeps, however long that takes. It may be sleeping
  // for the one who asks.
  void after_call(Node node, Kind kind, const Notifier::Done& done);

  // Lets all who wait go on, now and from now on.
  void stop();

 private:
  using Clock = BackgroundTask::Clock;

  struct Call {
    Kind kind;
    pid_t thread;
    uint64_t handle;
    uint64_t size_bytes = 0;  // after a shrink
    bool is_unseen_shrink = false;
    uint64_t request = 0;
    Clock::time_point quiet_at = Clock::time_point::max();
    std::optional<uint64_t> earlier_run_time_ns;
    std::optional<Clock::time_point> asked_at;  // if a question for the kernel's size is open

    bool is_quiet() const { return quiet_at < Clock::now(); }
    bool holds_up_stat() const { return !is_unseen_shrink || !is_quiet(); }
    bool is_over();
  };

  struct Waiter {
    uint64_t id;
    Node node;
    std::optional<Kind> awaited;
    Clock::time_point deadline = Clock::time_point::max();
    Notifier::Done done;
  };

  Request begin(Node node, Call call);
  Call* find(Node node) REQUIRES(mutex_);
  void ask_size(Node node, Call& call) REQUIRES(mutex_);
  void end(Node node, uint64_t request);
  uint64_t wait(Waiter waiter);
  void release(const std::function<bool(const Waiter&)>& may_go);
  bool has_waited_enough(const Waiter& waiter) REQUIRES(mutex_);

  Notifier& notifier_;
  Visits& visits_;

  Mutex mutex_{Rank::kFields};
  std::unordered_map<uint64_t, Call> calls_ GUARDED_BY(mutex_);
  std::list<Waiter> waiters_ GUARDED_BY(mutex_);
  uint64_t last_id_ GUARDED_BY(mutex_) = 0;
  uint64_t last_file_ GUARDED_BY(mutex_) = 0;
  Clock::time_point next_tidying_ GUARDED_BY(mutex_);
  bool has_stopped_ GUARDED_BY(mutex_) = false;

  BackgroundTask timer_;
};

}  // namespace dedupfs::fs::fuse
