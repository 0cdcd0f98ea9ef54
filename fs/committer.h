#pragma once

#include "fs/data/active_files.h"
#include "store/base/background_task.h"

namespace dedupfs::fs {

// Decides when the volume commits, and lets a change in only if it can be committed.
class Committer {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_timed_commit() = 0;

    // A last chance to make room before a change is refused.
    virtual void on_disk_full() = 0;
  };

  static constexpr uint64_t kRowsPerChange = 8;

  // Stands for the birth of something whose deletion may free nothing even without snapshots.
  static constexpr Generation kMayFreeNothing{0};

  Committer(Pipeline& pipeline, ActiveFiles& files);
  ~Committer();

  // It must live until `stop`.
  void set_listener(Listener& listener) { listener_ = &listener; }

  // Call one of these before each change, holding no Transaction. They throw ENOSPC or EROFS.

  // It may have to reclaim, so no lock from Rank::kReclaimer on may be held.
  store::Room admit(const store::Debt& more = {});

  // For one step of a long change to the catalog.
  store::Room admit_step(const store::Debt& debt);

  // For a deletion, of something that was born in that generation if that is known.
  store::Room admit_freeing(Generation born = kLive);

  // For one step of a long deletion. Its items are extents.
  store::Step admit_freeing_step(Generation born = kLive);

  // For a deletion in steps that must not be left half done, and that adds so much to the catalog.
  // Keep the Room until its end.
  store::Room admit_whole_freeing(Generation born, uint64_t growth_bytes);

  // For each of its steps. This never throws ENOSPC, since `held` covers a small one.
  store::Step admit_finishing_step(const store::Room& held);

  // Call it too before data is taken, holding no lock. The first call loads the index of chunks, so
  // that if this fails, nothing has been acknowledged yet.
  void prepare_to_store();

  // For a change that can be left out, such as an access time. It throws nothing.
  std::optional<store::Room> admit_optional();

  // Starts the clock for a change that the catalog has not seen yet.
  void note_change();

  // Makes all that was written to the file, and every other change to the catalog, durable.
  void sync_file(InodeId inode);
  void sync_all();

  // The same, and gives back disk room that is only of use to a busy volume.
  void trim();

  // After this, nothing is committed unless asked for.
  void stop();

 private:
  void notify(void (Listener::*event)());
  void keep_pace();
  store::Debt left_by_deleting(Generation born);
  void on_commit_timer();
  void on_idle_timer();

  Pipeline& pipeline_;
  store::Volume& volume_;
  ActiveFiles& files_;
  std::atomic<Listener*> listener_ = nullptr;
  std::atomic<bool> is_prepared_ = false;
  BackgroundTask idle_timer_;
  BackgroundTask commit_timer_;
};

}  // namespace dedupfs::fs
