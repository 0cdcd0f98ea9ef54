#pragma once

#include <condition_variable>
#include <thread>
#include <vector>

#include "fs/fuse/libfuse.h"
#include "store/base/mutex.h"
#include "store/disk/descriptor.h"

namespace dedupfs::fs::fuse {

// Serves a session's requests on as many threads as they need.
//
// Waking a sleeping thread costs more than most requests do. So one thread, the listener, polls
// the device for a moment before it sleeps, and serves what it receives itself. Another takes over
// listening at once if the request is of a slow kind, and otherwise only if it turns out slow.
class RequestLoop {
 public:
  // Returns once the kernel's INIT has been answered.
  explicit RequestLoop(fuse_session* session);

  // Finishes the requests that are being served, and takes no more.
  ~RequestLoop();

  // Becomes readable when the loop has ended, as it does when the filesystem is unmounted.
  int ended_fd() const { return ended_.get(); }

  // Whether a request has come since the last call. While one has, `used_fd` is readable.
  bool take_use();
  int used_fd() const { return used_.get(); }

  // For one of its threads, while that waits for what may need other requests served. It does not
  // count toward the limit on threads meanwhile.
  class Aside : Immovable {
   public:
    Aside();
    ~Aside();

   private:
    RequestLoop& loop_;
  };

 private:
  class Buffer;

  void serve();
  bool become_listener();
  bool receive(Buffer& buffer);
  void leave_listening(bool summon);
  void find_a_thread() REQUIRES(mutex_);
  bool needs_relief(const Buffer& buffer) const;
  void end();

  fuse_session* const session_;
  const store::Descriptor ended_;
  const store::Descriptor used_;

  // Only the listener uses these.
  std::chrono::steady_clock::time_point polls_from_;
  int quick_yields_ = 0;

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable wake_;
  bool has_ended_ GUARDED_BY(mutex_) = false;
  bool is_used_ GUARDED_BY(mutex_) = false;
  bool has_listener_ GUARDED_BY(mutex_) = false;
  bool listener_sleeps_ GUARDED_BY(mutex_) = false;
  bool has_standby_ GUARDED_BY(mutex_) = false;  // a thread that checks on the listener every tick
  bool is_summoned_ GUARDED_BY(mutex_) = false;
  size_t idle_threads_ GUARDED_BY(mutex_) = 0;
  size_t threads_aside_ GUARDED_BY(mutex_) = 0;
  uint64_t requests_ GUARDED_BY(mutex_) = 0;
  std::vector<std::thread> threads_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::fs::fuse
