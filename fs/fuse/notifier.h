#pragma once

#include <optional>

#include "fs/fuse/libfuse.h"
#include "fs/node.h"
#include "store/worker_pool.h"

namespace dedupfs::fs::fuse {

// Tells the kernel that something it caches is stale. The kernel may need other requests answered
// before it returns, so the calls run on threads that hold no lock and serve no request.
//
// Names have a thread of their own. Dropping one takes its directory's lock, whose holder may be
// waiting for a file's, whose holder may be waiting for pages to be dropped.
class Notifier {
 public:
  using Done = std::function<void()>;

  void start(fuse_session* session);

  // Finishes what was asked for so far, which needs the request loop to be running. After this,
  // nothing is sent and `done` is called at once.
  void stop();

  // Dirty pages are written back first. A length of 0 reaches to the end.
  void drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done = nullptr);
  void drop_attributes(Node node);

  // Also drops the directory's listing. Returns once that is done.
  void drop_name(Node directory, std::string_view name);

  // Returns once the pages that were asked for so far are dropped.
  void wait_for_pages();

 private:
  using Thread = std::unique_ptr<store::WorkerPool>;

  void post(const Thread& thread, const std::function<void()>& notify, const Done& done);
  void post_and_wait(const Thread& thread, const std::function<void()>& notify);

  fuse_session* session_ = nullptr;

  std::mutex mutex_;
  Thread for_pages_;
  Thread for_names_;
};

}  // namespace dedupfs::fs::fuse
