#pragma once

#include <memory>

#include "fs/filesystem.h"
#include "fs/fuse/control.h"

struct fuse_session;

namespace dedupfs::fs::fuse {

class Relay;
class RequestLoop;
struct Server;

// A mount. It is served, on threads of its own, from construction to destruction.
class Session {
 public:
  // `options` are those of the kernel and of libfuse. Returns once the mount works.
  Session(Filesystem& filesystem, Relay& relay, const store::Path& mountpoint,
          const std::vector<std::string>& options, ControlHandler control, FindMounts find_mounts);

  // Takes in the dirty pages of mapped files, and unmounts unless someone else has.
  ~Session();

  // Becomes readable when someone else has unmounted.
  int ended_fd() const;

  // Whether a request has come since the last call. While one has, `used_fd` is readable.
  bool take_use();
  int used_fd() const;

  // The device number by which the kernel lists the mount.
  dev_t device() const { return session_.get_deleter().device; }

  // Whether each change is to be durable on return, as with the option `sync`. Turning it on
  // commits.
  void set_synchronous(bool is_synchronous);

  // Filesystem::reopen, while requests wait, if it is wanted by then. No control call may be using
  // the volume.
  void reopen(store::Access access, const std::function<bool()>& is_wanted);

 private:
  struct Unmount {
    void operator()(fuse_session* session) const;

    store::Path mountpoint;
    dev_t device;
  };

  std::unique_ptr<Server> server_;
  std::unique_ptr<fuse_session, Unmount> session_;
  std::unique_ptr<RequestLoop> loop_;
};

}  // namespace dedupfs::fs::fuse
