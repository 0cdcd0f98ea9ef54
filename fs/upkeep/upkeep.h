#pragma once

#include "fs/upkeep/reclaimer.h"

namespace dedupfs::fs {

// Runs reclaiming and the spare catalog copies in the background, after changes and never
// otherwise.
class Upkeep : private Committer::Listener {
 public:
  // A pack is sealed, and so gets its parity, when it has not grown for about `idle_time`.
  Upkeep(Core& core, Reclaimer& reclaimer, std::chrono::milliseconds idle_time);
  ~Upkeep() override { stop(); }

  // For work that no change has led to.
  void look_again() { on_timed_commit(); }

  // Also stops the committer's timers, which call in here.
  void stop();

 private:
  using Clock = BackgroundTask::Clock;

  void on_timed_commit() override;
  void on_disk_full() override { reclaimer_.make_room(); }
  void tidy();
  void copy();
  void seal_if_idle();
  void schedule_copy(Clock::duration least_gap);

  Core& core_;
  Reclaimer& reclaimer_;
  std::atomic<Clock::time_point> last_copy_end_ = Clock::now();
  const std::chrono::milliseconds idle_time_;
  store::Pack last_open_;  // the sealer's, as is the next
  int looks_at_open_ = 0;
  BackgroundTask sealer_;
  BackgroundTask copier_;
  BackgroundTask tidier_;
};

}  // namespace dedupfs::fs
