#pragma once

#include "fs/upkeep/reclaimer.h"

namespace dedupfs::fs {

// Runs reclaiming and the spare catalog copies in the background, after changes and never
// otherwise.
class Upkeep : private Committer::Listener {
 public:
  Upkeep(Core& core, Reclaimer& reclaimer);
  ~Upkeep() override { stop(); }

  // Also stops the committer's timers, which call in here.
  void stop();

 private:
  using Clock = BackgroundTask::Clock;

  void on_timed_commit() override;
  void on_disk_full() override { reclaimer_.make_room(); }
  void tidy();
  void copy();
  void schedule_copy(Clock::duration least_gap);

  Core& core_;
  Reclaimer& reclaimer_;
  std::atomic<Clock::time_point> last_copy_end_ = Clock::now();
  BackgroundTask copier_;
  BackgroundTask tidier_;
};

}  // namespace dedupfs::fs
