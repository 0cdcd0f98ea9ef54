#include <cstring>

#include "fs/fuse/request_loop.h"
#include "fs/fuse/server.h"

namespace dedupfs::fs::fuse {
namespace {

// The kernel holds back reads ahead, write-backs and closes while that many have no reply.
constexpr unsigned kBackgroundRequests = 32;

void on_init(void* /*state*/, fuse_conn_info* connection) {
  // We are the only writer, want O_TRUNC as a SETATTR, leave privileges to the kernel, always send
  // attributes with a listing, and read each request's header. After an asynchronous direct write
  // the kernel would neither sync nor drop the pages that were read meanwhile.
  connection->want &=
      ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
        FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_SPLICE_READ | FUSE_CAP_ASYNC_DIO);
  connection->want |= connection->capable & (FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK |
                                             FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_CACHE_SYMLINKS);
  connection->max_background = kBackgroundRequests;
  connection->max_write = std::min(connection->max_write, kMaxWriteBytes);
}

void on_statfs(fuse_req_t request, fuse_ino_t /*node*/) {
  serve_to_the_end(request, [&](Server& server) {
    const struct statvfs space = server.filesystem.space();
    fuse_reply_statfs(request, &space);
  });
}

// sync(2) never reaches a FUSE daemon, so syncing the mount point stands in for it. Through a bind
// mount, that can be any directory.
void on_fsyncdir(fuse_req_t request, fuse_ino_t directory, int /*data_only*/,
                 fuse_file_info* /*info*/) {
  serve(request, [&](Server& server) {
    if (node_of(directory) == Node{}) {
      server.core.committer().trim();
    } else {
      server.core.committer().sync_all();
    }
    fuse_reply_err(request, 0);
  });
}

std::string_view text_of(const void* data, size_t size) {
  uint32_t length = 0;
  refuse_if(size != sizeof(ControlMessage), EINVAL);
  std::memcpy(&length, data, sizeof length);
  refuse_if(length > size - sizeof length, EINVAL);
  return {static_cast<const char*>(data) + sizeof length, length};
}

// Writes may be going on, so each file's pages are dropped under its lock.
void take_in_mapped_stores(Server& server, pid_t caller) {
  const bool is_taken =
      server.handles.write_back_mappings([&](Node file, const CachedPages& pages) {
        const auto flush = [&server, file](const Notifier::Done& done) {
          server.notifier.drop_pages(file, 0, 0, done);
        };
        if (!server.visits.with_lock(file, caller, flush) && pages.may_be_dirty()) {
          server.core.require_writable();
          throw Error(EBUSY,
                      "a file is open for reading and writing, and the daemon cannot reach its own "
                      "mount to take in what a mapping may hold: is the mount point "
                      "covered, or shut to the daemon's user?");
        }
      });
  if (!is_taken) {
    server.core.require_writable();
    throw Error(ENOSPC, "no room for what was stored through a shared mapping");
  }
}

void on_ioctl(fuse_req_t request, fuse_ino_t /*node*/, unsigned command, void* /*argument*/,
              fuse_file_info* /*info*/, unsigned /*flags*/, const void* data, size_t size,
              size_t /*room*/) {
  // Commands have a gate of their own, and must be heard during a remount.
  serve_without_volume(request, [&](Server& server) {
    refuse_if(command != kControlIoctl, ENOTTY);
    refuse_if(!may_control(caller_of(request)), EPERM);
    const fuse_ctx& context = *fuse_req_ctx(request);
    const pid_t caller = context.pid;
    const KernelHooks kernel{
        [&server](Node directory, std::string_view name) {
          server.notifier.drop_name(directory, name);
        },
        [&server, caller] { take_in_mapped_stores(server, caller); },
        [&server] { return !server.handles.perhaps_dirty().empty(); },
        [&server] { return server.has_room_to_write_back(server.handles.perhaps_dirty()); },
        [&server](const std::string& token) { return server.passes.take(token); }};
    std::optional<RequestLoop::Aside> aside;
    const std::string text = server.control({text_of(data, size), caller, kernel, context.uid,
                                             context.gid, [&aside] { aside.emplace(); }});

    ControlMessage reply;
    reply.length = static_cast<uint32_t>(text.size());
    refuse_if(text.size() > reply.text.size(), EMSGSIZE);
    text.copy(reply.text.data(), text.size());
    fuse_reply_ioctl(request, 0, &reply, sizeof reply.length + text.size());
  });
}

}  // namespace

void add_volume_operations(fuse_lowlevel_ops& operations) {
  operations.init = on_init;
  operations.statfs = on_statfs;
  operations.fsyncdir = on_fsyncdir;
  operations.ioctl = on_ioctl;
}

}  // namespace dedupfs::fs::fuse
