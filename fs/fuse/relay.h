#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <functional>

#include "store/base/bytes.h"
#include "store/base/error.h"
#include "store/base/immovable.h"
#include "store/disk/descriptor.h"

namespace dedupfs::fs::fuse {

// No request carries more data than this.
constexpr unsigned kMaxWriteBytes = kMiB;

// A small process that makes the daemon's calls on its own mount, such as notifications.
//
// Such a call can sleep, unkillably, until the daemon answers some request. A thread of a killed
// daemon would so keep the device open, and the mount hanging, for ever. The relay outlives the
// daemon instead, fails the requests that are left, and ends, which ends the mount.
class Relay : Immovable {
 public:
  // Each takes one call at a time, and does not wait for the others.
  using Lane = int;
  static constexpr Lane kLanesOfAKind = 4;
  static constexpr Lane kFirstForPages = 0;
  static constexpr Lane kFirstForLocks = kFirstForPages + kLanesOfAKind;
  static constexpr Lane kNames = kFirstForLocks + kLanesOfAKind;
  static constexpr Lane kLocking = kNames + 1;
  static constexpr Lane kSizes = kLocking + 1;
  static constexpr Lane kLanes = kSizes + 1;

  enum class Call : uint8_t {
    kNotify,        // writes a message to the device
    kSetAttribute,  // of the file at a path, named as that file is
    kSize,          // this and the next are of the file at a path, as the kernel has them
    kDevice,
    kInode,
  };

  // Forks, so make it before any thread starts and before the STORE is locked. If the daemon is
  // killed, that process runs `afterwards` once it has let the mount end.
  explicit Relay(const std::function<void()>& afterwards);
  ~Relay() { stop(); }

  // Gives it a line of its own to the mount behind that device.
  void connect(int device, Log log);

  // Returns the call's result, which is negative if it has failed. If the relay has been lost, this
  // thread makes the call.
  int64_t make(Lane lane, Call call, ByteView argument);

  // Ends the process. No call may be running.
  void stop();

 private:
  void close_lanes();

  store::Descriptor device_;
  std::array<store::Descriptor, kLanes> lanes_;
  pid_t process_ = -1;
  int daemons_device_ = -1;
  Log log_;
  std::atomic<bool> is_missed_ = false;
};

}  // namespace dedupfs::fs::fuse
