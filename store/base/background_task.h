#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <optional>
#include <thread>

#include "store/base/error.h"
#include "store/base/mutex.h"

namespace dedupfs {

// A thread that does one piece of work when asked, and otherwise sleeps with no timer running.
class BackgroundTask {
 public:
  using Clock = std::chrono::steady_clock;

  // What `work` throws goes to `log`.
  BackgroundTask(std::function<void()> work, Log log);
  ~BackgroundTask() { stop(); }

  // Has the work start at most `delay` from now, even if it is running at the moment.
  void schedule(Clock::duration delay);
  bool is_scheduled();

  // Waits for work that has started, which should watch `is_stopping`. None starts afterwards.
  void stop();
  bool is_stopping() const { return stopping_; }

  // For the work to pace itself with. Ends early on `stop`.
  void pause(Clock::duration duration);

 private:
  void run();

  const std::function<void()> work_;
  const Log log_;
  std::atomic<bool> stopping_ = false;

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable changed_;
  std::optional<Clock::time_point> due_ GUARDED_BY(mutex_);

  std::thread thread_{[this] { run(); }};
};

}  // namespace dedupfs
