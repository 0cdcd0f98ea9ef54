#pragma once

#include <sys/statvfs.h>

#include "fs/upkeep/publisher.h"
#include "fs/upkeep/upkeep.h"

namespace dedupfs::fs {

struct Options {
  store::VolumeOptions volume;
  AtimeRule atime_rule = AtimeRule::kRelative;

  // Whether reclaiming and catalog copies run by themselves.
  bool has_upkeep = true;

  // The least time between the catalog copies that go to a bucket.
  std::chrono::seconds copy_interval{60};
};

// A volume at work. The operations in tree/, data/ and versions/ take its `core`; they need no
// mount, and any thread may call them. Destroying it without `close` is like a crash.
class Filesystem {
 public:
  Filesystem(const store::Path& store, const Options& options);

  Core& core() { return core_; }
  store::Volume& volume() { return volume_; }
  Reclaimer& reclaimer() { return reclaimer_; }

  // Commits, and takes a spare copy of the catalog. A bucket alone holds that commit on return, so
  // this throws Damage if a pack in it is known to be damaged.
  void checkpoint(store::Progress& progress);

  // Gives back the room of all that was deleted, in a bucket too.
  void collect_garbage(store::Progress& progress);

  // The backing disk's room, and this volume's limits.
  struct statvfs space();

  // Makes everything durable, and uploads it unless there is an outage. No operation may be
  // running, and none may follow.
  enum class LastCopy { kIfQuick, kSkip };
  void close(LastCopy last_copy = LastCopy::kIfQuick);

 private:
  void take_last_copy();

  store::Volume volume_;
  Core core_;
  Reclaimer reclaimer_{core_};
  std::optional<Upkeep> upkeep_;
  std::optional<Publisher> publisher_;
};

}  // namespace dedupfs::fs
