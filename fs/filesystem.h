#pragma once

#include <sys/statvfs.h>

#include "fs/upkeep/upkeep.h"
#include "store/publish/publisher.h"

namespace dedupfs::fs {

struct Options {
  store::VolumeOptions volume;
  AtimeRule atime_rule = AtimeRule::kRelative;

  // Whether reclaiming and catalog copies run by themselves.
  bool has_upkeep = true;

  // How long the open pack may go without growing, or up to twice that, before it is sealed.
  std::chrono::milliseconds pack_idle_time = std::chrono::minutes(2);

  // The least time between the catalog copies that go to a bucket.
  std::chrono::seconds copy_interval{60};
};

// A volume at work. The operations in tree/, data/ and versions/ take its `core`; they need no
// mount, and any thread may call them. Destroying it without `close` is like a crash.
class Filesystem {
 public:
  Filesystem(const store::Path& store, const Options& options);

  Core& core() { return parts_->core; }
  store::Volume& volume() { return parts_->volume; }
  Reclaimer& reclaimer() { return parts_->reclaimer; }
  const store::Path& store() const { return store_; }
  const Options& options() const { return options_; }

  // Commits, and takes a spare copy of the catalog. A bucket alone holds that commit on return, so
  // this throws Damage if a pack in it is known to be damaged.
  void checkpoint(store::Progress& progress);

  // Gives back the room of all that was deleted, in a bucket too.
  void collect_garbage(store::Progress& progress);

  // Volume::change_settings. The packs follow in the background.
  void change_settings(const std::function<void(store::Format&)>& change);

  // The backing disk's room, and this volume's limits.
  struct statvfs space();

  // Closes the volume and opens it again for that access, keeping its lock and the kernel's holds.
  // References to its parts stay good. No operation may be running, and no file open. After a
  // failure it is open for reading, unless `is_open` says otherwise.
  void reopen(store::Access access);
  bool is_open() const { return parts_.has_value(); }

  // Throws EIO if something that was acknowledged could not be made durable.
  void throw_if_failed();

  void announce_finishing() { options_.volume.lock->announce_finishing(); }
  void require_in_place() const { options_.volume.lock->require_in_place(); }

  // Makes everything durable, and uploads it unless there is an outage. No operation may be
  // running, and none may follow.
  enum class LastCopy { kIfQuick, kSkip };
  void close(LastCopy last_copy = LastCopy::kIfQuick);

 private:
  struct Parts {
    Parts(const store::Path& store, const Options& options, const Lifetimes::AllHolds& holds);

    void close(LastCopy last_copy);
    void heal_last();
    void take_last_copy();

    store::Volume volume;
    Core core;
    Reclaimer reclaimer{core};
    std::optional<Upkeep> upkeep;
    std::optional<store::Publisher> publisher;
  };

  void open_again(store::Access access, const Lifetimes::AllHolds& holds);

  Options options_;
  std::optional<Parts> parts_;
  const store::Path store_;
  std::string failure_;  // of closing it
};

}  // namespace dedupfs::fs
