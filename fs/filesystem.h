#pragma once

#include <sys/statvfs.h>

#include "fs/core.h"

namespace dedupfs::fs {

// A volume at work. The operations in tree/ and data/ take its `core`; they need no mount, and any
// thread may call them. Destroying it without `close` is like a crash.
class Filesystem {
 public:
  Filesystem(const store::Path& store, store::VolumeOptions options, AtimeRule atime_rule)
      : volume_(store, std::move(options)), core_(volume_, atime_rule) {}

  Core& core() { return core_; }
  store::Volume& volume() { return volume_; }

  // The backing disk's room, and this volume's limits.
  struct statvfs space();

  // Makes everything durable. No operation may be running, and none may follow.
  void close();

 private:
  store::Volume volume_;
  Core core_;
};

}  // namespace dedupfs::fs
