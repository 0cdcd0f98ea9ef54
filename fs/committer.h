#pragma once

#include "fs/background_task.h"
#include "fs/data/active_files.h"

namespace dedupfs::fs {

// Decides when the volume commits, and lets a change in only if it can be committed.
class Committer {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_timed_commit() = 0;

    // A last chance to make room before a change is refused. No lock is held.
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

  // Holding no file's lock either. Keep the result until the data is in its file's buffer.
  Gauge::Share admit(uint64_t data_bytes = 0);

  // For one step of a long change to the catalog.
  void admit_step(uint64_t rows, uint64_t data_bytes = 0);

  // For a deletion, of something that was born in that generation if that is known.
  void admit_freeing(Generation born = kLive);

  // For one step of a long deletion. Returns how many extents it may remove.
  size_t admit_freeing_step(Generation born = kLive);

  // For the further steps of a change that must not be left half done. They may use the room that
  // its first step had to leave for others.
  size_t admit_finishing_step();

  // Call it too before data is taken, holding no lock. The first call loads the index of chunks, so
  // that if this fails, nothing has been acknowledged yet.
  void prepare_to_store();

  // Whether a change that can be left out, such as an access time, may be made.
  bool admits_optional();

  // Starts the clock for a change that the catalog has not seen yet.
  void note_change();

  // Makes all that was written to the file, and every other change to the catalog, durable.
  void sync_file(InodeId inode);
  void sync_all();

  // The same, and gives back disk room that is only of use to a busy volume.
  void settle();

  // After this, nothing is committed unless asked for.
  void stop();

 private:
  void notify(void (Listener::*event)());
  void keep_pace();
  store::Debt debt_of_deleting(Generation born);
  void upload_for_room(store::Remote& remote);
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
