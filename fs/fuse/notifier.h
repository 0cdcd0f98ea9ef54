#pragma once

#include <optional>

#include "fs/fuse/libfuse.h"
#include "fs/node.h"
#include "store/worker_pool.h"

namespace dedupfs::fs::fuse {

// Tells the kernel that something it caches is stale. The kernel may need other requests answered
// before it returns, so the calls run on a thread that holds no lock and serves no request.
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

  // Also drops the directory's listing.
  void drop_name(Node directory, std::string_view name);

  // Returns once what was asked for so far is done.
  void wait();

 private:
  void post(const std::function<void()>& notify, const Done& done);

  fuse_session* session_ = nullptr;

  std::mutex mutex_;
  std::unique_ptr<store::WorkerPool> thread_;
};

}  // namespace dedupfs::fs::fuse
