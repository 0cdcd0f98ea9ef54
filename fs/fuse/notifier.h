#pragma once

#include <atomic>
#include <unordered_map>

#include "fs/fuse/file_queues.h"
#include "fs/fuse/libfuse.h"
#include "fs/node.h"
#include "store/base/worker_pool.h"

namespace dedupfs::fs::fuse {

// Tells the kernel that something it caches is stale. The kernel may need other requests answered
// before it returns, so the calls go through the Relay, from threads that hold no lock and serve
// no request.
//
// Names, locks and pages each have threads of their own. Dropping a name takes its directory's
// lock, whose holder may be waiting for a file's, whose holder may be waiting for pages to be
// dropped.
class Notifier {
 public:
  using Done = std::function<void()>;

  explicit Notifier(Relay& relay) : relay_(relay) {}

  void start(fuse_session* session, Log log);

  // Finishes what was asked for so far, which needs the request loop to be running. After this,
  // nothing is sent, and `done` is still called.
  void stop();

  void wait_until_idle();

  // Dirty pages are written back first. A length of 0 reaches to the end. CachedPages says when
  // this is safe.
  void drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done = nullptr);

  // Whether a drop of the file's pages may not have ended.
  bool is_dropping(Node node) { return for_pages_.has_jobs(node.serial()); }
  void after_drops(Node node, const Done& done);

  // The kernel also ignores the attributes in replies to requests that it has made so far.
  void drop_attributes(Node node);

  // Also drops the directory's listing. Returns once that is done.
  void drop_name(Node directory, std::string_view name);

  // Calls `done` once the system call that holds the file's lock, if any, has returned. A kernel
  // need not wait for that.
  void pass_lock(Node file, const Done& done);

  // Returns once the pages that were asked for so far are dropped.
  void wait_for_pages() { for_pages_.wait(); }

 private:
  void run_for_names(const std::function<void()>& notify);
  void send_drop_pages(Relay::Lane lane, Node node, uint64_t offset, uint64_t length);
  void send_drop_name(Relay::Lane lane, Node directory, const std::string& name);
  void send(Relay::Lane lane, int code, ByteView body);

  Relay& relay_;
  fuse_session* session_ = nullptr;
  std::atomic<bool> has_stopped_ = false;

  // One pass serves all who ask before it begins, or they would pile up behind long calls.
  Mutex mutex_{Rank::kLeaf};
  std::unordered_map<uint64_t, std::vector<Done>> awaiting_pass_ GUARDED_BY(mutex_);

  FileQueues for_pages_{Relay::kFirstForPages};
  FileQueues for_locks_{Relay::kFirstForLocks};
  store::WorkerPool for_names_{1};
};

}  // namespace dedupfs::fs::fuse
