#pragma once

#include "fs/core.h"
#include "store/progress.h"

namespace dedupfs::fs {

// Keeps the bucket of a volume that has one up to date, and turns the volume read-only once it has
// a new owner. Any thread may call, holding no lock; calls take turns.
class Publisher {
 public:
  using Clock = BackgroundTask::Clock;

  // Takes the volume, and starts the uploads. In an outage it goes on, and takes it later. Catalog
  // copies follow changes by themselves, `interval` apart, unless there is none.
  Publisher(Core& core, std::optional<std::chrono::seconds> interval);
  ~Publisher();

  // Returns once the bucket alone holds all that has been committed.
  void catch_up(store::Progress& progress);

  // The same, and deletes from the bucket all that the catalog is rid of.
  void collect(store::Progress& progress);

  void stop_timer() { timer_.stop(); }

  // Catches up and releases the volume, or logs why not. Nothing may change afterwards.
  void finish();

 private:
  void in_turn(const std::function<void()>& work);
  void publish(store::Progress& progress);
  void publish_if_behind(store::Progress& progress);
  void note_damaged(const store::Digest& name);
  void on_timer();

  Core& core_;
  store::Volume& volume_;
  store::Remote& remote_;
  const std::chrono::seconds interval_;
  bool has_complained_ = false;  // the timer's

  std::mutex turn_mutex_;
  Clock::time_point next_copy_;

  BackgroundTask timer_;
};

}  // namespace dedupfs::fs
