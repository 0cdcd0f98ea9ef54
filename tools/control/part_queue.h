#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <string>

#include "store/base/mutex.h"

namespace dedupfs::tools {

// Carries the parts of a long stream from one thread to another, and holds a few MiB of them.
class PartQueue {
 public:
  using Patience = std::chrono::milliseconds;
  using BeforeWaiting = std::function<void()>;

  // Returns whether it has taken the part by then. Throws EPIPE once it is closed.
  bool push(
      std::string& part, Patience patience, const BeforeWaiting& before_waiting = [] {});

  // None if there is none by then. Once it is closed and empty, it does not wait.
  std::optional<std::string> pop(
      Patience patience, const BeforeWaiting& before_waiting = [] {});

  // Either end may.
  void close();
  bool is_closed();
  bool is_drained();  // closed and empty

 private:
  void wait_if(const std::function<bool()>& is_blocked, std::condition_variable& signal,
               Patience patience, const BeforeWaiting& before_waiting) REQUIRES(mutex_);

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable has_room_;
  std::condition_variable has_parts_;
  std::deque<std::string> parts_ GUARDED_BY(mutex_);
  bool is_closed_ GUARDED_BY(mutex_) = false;
};

// What may go with a request, beside its reply.
struct Streams {
  PartQueue to_volume;
  PartQueue from_volume;

  void close() {
    to_volume.close();
    from_volume.close();
  }
};

}  // namespace dedupfs::tools
