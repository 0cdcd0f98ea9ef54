#pragma once

#include <sys/types.h>

#include <array>
#include <functional>
#include <optional>

#include "store/base/bytes.h"
#include "store/base/immovable.h"
#include "store/disk/descriptor.h"

namespace dedupfs::fs::fuse {

// No request carries more data than this.
constexpr unsigned kMaxWriteBytes = kMiB;

// A small process that passes the daemon's notifications on to the kernel.
//
// A notification can sleep, unkillably, until the daemon answers some request. A thread of a killed
// daemon would so keep the device open, and the mount hanging, for ever. The relay outlives the
// daemon instead, fails the requests that are left, and ends, which ends the mount.
class Relay : Immovable {
 public:
  // Each takes one message at a time, and does not wait for the others.
  using Lane = int;
  static constexpr Lane kLanesOfAKind = 4;
  static constexpr Lane kFirstForPages = 0;
  static constexpr Lane kFirstForWrites = kFirstForPages + kLanesOfAKind;
  static constexpr Lane kFirstForLocks = kFirstForWrites + kLanesOfAKind;
  static constexpr Lane kNames = kFirstForLocks + kLanesOfAKind;
  static constexpr Lane kLanes = kNames + 1;

  // Forks, so make it before any thread starts and before the STORE is locked. If the daemon is
  // killed, that process runs `afterwards` once it has let the mount end.
  explicit Relay(const std::function<void()>& afterwards);
  ~Relay() { stop(); }

  // Gives it a line of its own to the mount behind that device.
  void connect(int device);

  // Returns once the kernel has acted on the message, or false if there is no relay to send it.
  bool send(Lane lane, ByteView message);

  // None unless that lane's thread is blocked in the kernel. The value changes if it has run since.
  std::optional<uint64_t> blockage(Lane lane) const;

  // Ends the process. No `send` may be running.
  void stop();

 private:
  void close_lanes();

  store::Descriptor device_;
  std::array<store::Descriptor, kLanes> lanes_;
  std::array<pid_t, kLanes> threads_{};
  pid_t process_ = -1;
};

}  // namespace dedupfs::fs::fuse
