#pragma once

#include "fs/fuse/session.h"
#include "store/base/mutex.h"
#include "tools/common/mount_table.h"
#include "tools/control/service.h"
#include "tools/mount/daemon.h"

namespace dedupfs::tools {

// The kernel does not tell a daemon of a remount. So this reads the mount table, when that may have
// changed or a command asks, and brings the daemon into line with it. Any thread may call.
class MountFollower {
 public:
  explicit MountFollower(fs::Filesystem& filesystem);

  // Until this, there is nothing to follow. Both must outlive the last call.
  void start(fs::fuse::Session& session, Service& service);

  // Returns on a signal or an unmount. It logs a failure, and does not try again until the mount's
  // options change.
  void follow_until_end(Daemon& daemon, fs::fuse::Session& session);

  // `caller` may see the mount where this process does not. Throws if the daemon cannot follow.
  void on_request(pid_t caller);

 private:
  void look_again();
  std::optional<Mount> look(pid_t caller) const REQUIRES(mutex_);
  void follow(const Mount& mount, pid_t caller) REQUIRES(mutex_);

  fs::Filesystem& filesystem_;
  const store::Descriptor table_;

  Mutex mutex_{Rank::kRemount};
  fs::fuse::Session* session_ GUARDED_BY(mutex_) = nullptr;
  Service* service_ GUARDED_BY(mutex_) = nullptr;
  Mount last_seen_ GUARDED_BY(mutex_);
  pid_t viewer_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::tools
