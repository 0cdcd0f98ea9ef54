#pragma once

#include "fs/filesystem.h"
#include "fs/fuse/control.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/listings.h"
#include "fs/fuse/passes.h"
#include "fs/fuse/resizes.h"
#include "store/base/mutex.h"

// What the FUSE operations share: their state, and the way from results and errors to replies.
namespace dedupfs::fs::fuse {

struct Server {
  Server(Filesystem& served, Relay& relay, ControlHandler handler)
      : filesystem(served), control(std::move(handler)), notifier(relay), visits(relay) {}

  // Call one of these between a change and its reply. They commit it if the mount's options ask for
  // that, or the handle's.
  void after_change(const fuse_file_info* handle = nullptr);

  // For a change to bytes that the kernel does not see. If the commit fails, it will go on with its
  // old pages and size, so the file counts as lost.
  void after_change_of_content(Node file, const fuse_file_info* handle,
                               uint64_t old_size_bytes = 0);

  // With these the kernel forgets a node's attributes, but would still take the old ones from a
  // reply that another thread has not yet looked at.
  void after_change_in_passing(Node node);
  void after_change_of_names(fuse_req_t request, Node directory);

  // The same for a node that is held for the kernel. It is let go if this fails.
  void after_naming(fuse_req_t request, Node directory, Node node);

  // Call it before a change of content by `caller`.
  void drop_privileges(const Caller& caller, Node node);

  // For a request of a call that may change the file's size.
  Resizes::Request begin_resize(fuse_req_t request, Node node, const fuse_file_info* handle,
                                Resizes::Kind kind = Resizes::Kind::kOther);

  // Whether the files' dirty pages are likely to be taken. Those that are not are lost.
  bool has_room_to_write_back(const std::vector<Node>& files);

  // Call it just before the reply that will hold the result.
  fuse_entry_param to_entry(fuse_req_t request, const Attributes& attributes);

  // The part of that which has to be repeated if the reply is held up.
  void keep_size_from_kernel(Node node);

  // Skips a line that repeats the last, since the kernel retries a failed read page by page.
  void log_once(const std::string& line);

  Filesystem& filesystem;
  const ControlHandler control;
  Core& core = filesystem.core();
  const Log log = core.volume().log();
  Notifier notifier;
  Visits visits;
  Handles handles{core, notifier};
  Resizes resizes{notifier, visits, log};
  Listings listings;
  Passes passes;
  std::atomic<bool> syncs_all = false;
  std::atomic<bool> syncs_names = false;

  // Notifications end before the mount does, so the requests that may count on one must end first.
  // Returns once none is running.
  void refuse_new_requests();
  std::atomic<bool> is_stopping = false;
  std::atomic<int> requests_running = 0;  // of those that came before that

  // Shared by each request, and taken alone while the volume is opened anew.
  SharedMutex request_gate{Rank::kRequests};

 private:
  Mutex log_mutex_{Rank::kLeaf};
  std::string last_line_ GUARDED_BY(log_mutex_);
};

void add_name_operations(fuse_lowlevel_ops& operations);
void add_directory_operations(fuse_lowlevel_ops& operations);
void add_attribute_operations(fuse_lowlevel_ops& operations);
void add_file_operations(fuse_lowlevel_ops& operations);
void add_volume_operations(fuse_lowlevel_ops& operations);

// Call it in a catch block.
void reply_with_exception(fuse_req_t request, Server& server) noexcept;

// Runs an operation, which must end with its reply, and replies for it if it throws.
template <typename Operation>
void serve_without_volume(fuse_req_t request, Operation operation) noexcept {
  Server& server = *static_cast<Server*>(fuse_req_userdata(request));
  try {
    operation(server);
  } catch (...) {
    reply_with_exception(request, server);
  }
}

// The same, and keeps the volume open meanwhile. This is for what a stopping daemon still needs.
template <typename Operation>
void serve_to_the_end(fuse_req_t request, Operation operation) noexcept {
  serve_without_volume(request, [&](Server& server) {
    const SharedLock gate(server.request_gate);
    refuse_if(!server.filesystem.is_open(), ENOTCONN);
    operation(server);
  });
}

// For all other requests. A stopping daemon refuses them, unless `is_needed` says otherwise.
template <typename Operation, typename IsNeeded>
void serve(fuse_req_t request, Operation operation, IsNeeded is_needed) noexcept {
  Server& server = *static_cast<Server*>(fuse_req_userdata(request));
  const int count = server.is_stopping ? 0 : 1;
  server.requests_running += count;
  serve_to_the_end(request, [&](Server& same) {
    refuse_if(same.is_stopping && !is_needed(same), ENOTCONN);
    operation(same);
  });
  server.requests_running -= count;
}

template <typename Operation>
void serve(fuse_req_t request, Operation operation) noexcept {
  serve(request, operation, [](Server&) { return false; });
}

inline Node node_of(fuse_ino_t serial) { return Node::from_serial(serial); }

// Valid until the request has its reply.
Caller caller_of(fuse_req_t request);

// Replies with a node that is held for the kernel, and lets it go if the kernel does not take it.
enum class Naming { kLasting, kOnce };
void reply_entry(fuse_req_t request, Server& server, const Attributes& attributes,
                 Naming naming = Naming::kLasting);
void reply_no_entry(fuse_req_t request);
void reply_attributes(fuse_req_t request, Server& server, const Attributes& attributes);

}  // namespace dedupfs::fs::fuse
