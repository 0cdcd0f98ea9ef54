#pragma once

#include "store/base/background_task.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"
#include "store/publish/audit.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

class Remote;

// Keeps the bucket of a volume that has one up to date, and turns the volume read-only once it has
// a new owner. Any thread may call, holding no lock; calls take turns.
class Publisher {
 public:
  using Clock = BackgroundTask::Clock;

  // Takes the volume, and starts the uploads. In an outage it goes on, and takes it later. Catalog
  // copies follow changes by themselves, `interval` apart, unless there is none. `sync_all` must
  // commit all that has been acknowledged.
  Publisher(Volume& volume, std::optional<std::chrono::seconds> interval,
            std::function<void()> sync_all);
  ~Publisher();

  // Returns once the bucket alone holds all that has been committed, and has been seen to. What it
  // has lost is sent again. Throws Damage if that cannot be done.
  void checkpoint(Progress& progress);

  // Catches up, and deletes from the bucket all that the catalog is rid of. If the bucket is at its
  // quota, what deleted files took goes first.
  void collect(Progress& progress);

  void stop_timer() { timer_.stop(); }

  // Catches up and releases the volume. Nothing may change afterwards.
  void finish();

 private:
  void in_turn(const std::function<void()>& work);
  void outdate_trash(Progress& progress) REQUIRES(turn_mutex_);
  void audit_before_deleting(Progress& progress) REQUIRES(turn_mutex_);
  void empty_trash_briefly() REQUIRES(turn_mutex_);
  void publish(Progress& progress) REQUIRES(turn_mutex_);
  void publish_if_behind(Progress& progress) REQUIRES(turn_mutex_);
  bool look_at_copies(Scrutiny scrutiny, Progress& progress);
  void note_damaged(const Digest& name);
  void on_timer();

  const std::function<void()> sync_all_;
  Volume& volume_;
  Remote& remote_;
  const std::chrono::seconds interval_;
  bool has_complained_ = false;  // the timer's
  Clock::time_point next_look_;  // the timer's

  Mutex turn_mutex_{Rank::kPublisher};
  Clock::time_point next_copy_ GUARDED_BY(turn_mutex_);
  std::optional<PackId> audited_below_ GUARDED_BY(turn_mutex_);
  bool has_just_audited_ GUARDED_BY(turn_mutex_) = false;

  BackgroundTask timer_;
};

}  // namespace dedupfs::store
