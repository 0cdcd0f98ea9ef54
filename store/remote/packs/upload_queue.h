#pragma once

#include <atomic>
#include <condition_variable>
#include <list>
#include <thread>

#include "store/error.h"
#include "store/packs/pack_directory.h"
#include "store/progress.h"
#include "store/remote/packs/piece_cache.h"

namespace dedupfs::store {

// The sealed packs that the bucket lacks, and the threads that upload them, oldest first. A pack
// waits exactly as long as its file is in chunks/, so a crash loses none. Any thread may call.
class UploadQueue {
 public:
  // Returns once the bucket has confirmed the pack.
  using Upload = std::function<void(const Digest& name, const Path& file)>;

  // While one lives, a pack that is dropped is uploaded all the same: a catalog copy may name it.
  class Hold {
   public:
    explicit Hold(UploadQueue& queue);
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

   private:
    UploadQueue& queue_;
  };

  UploadQueue(PackDirectory& files, PieceCache& cache, uint64_t local_bytes, Log log);
  ~UploadQueue() { stop(); }

  void start(Upload upload);
  void stop();

  // Takes over a synced file. It is durable on return.
  void add(const Digest& name, const Path& file);
  void drop(const Digest& name);

  bool holds(const Digest& name);
  uint64_t waiting_bytes() const { return waiting_bytes_; }

  // Why the last upload failed; empty if it did not.
  std::string failure();

  // Returns once the packs added so far are uploaded. Throws what a try begun meanwhile ends with.
  void drain(Progress& progress);

  // Slows a writer to the pace of the uploads while more waits than is meant to be kept locally.
  // While uploads fail or stall, it does not.
  void wait_for_room();

  // Returns false, perhaps at once, if there is no upload to wait for or if uploads fail.
  bool wait_for_upload();

 private:
  using Clock = std::chrono::steady_clock;

  struct Waiting {
    Digest name;
    uint64_t size_bytes = 0;
    uint64_t ticket = 0;
    bool is_uploading = false;
    bool is_dropped = false;
  };
  using Position = std::list<Waiting>::iterator;

  Position find(const Digest& name);
  void enter(const Digest& name, uint64_t size_bytes);
  void leave(Position pack);
  void remove_dropped();
  bool is_moving() const { return is_running_ && !failure_ && !waiting_.empty(); }
  void work();
  void try_upload(Position pack, std::unique_lock<std::mutex>& lock);
  void note_failure(uint64_t attempt, const std::exception& error);

  PackDirectory& files_;
  PieceCache& cache_;
  const uint64_t local_bytes_;
  const Log log_;
  Upload upload_;
  std::atomic<uint64_t> waiting_bytes_ = 0;

  std::mutex mutex_;  // comes before the cache's
  std::condition_variable changed_;
  std::list<Waiting> waiting_;
  uint64_t tickets_ = 0;
  uint64_t attempts_ = 0;
  uint64_t uploads_ = 0;
  uint64_t backlog_bytes_ = 0;  // of an outage, which writers need not wait out
  int holds_ = 0;
  bool is_running_ = false;
  std::optional<Error> failure_;  // none if the last try succeeded
  uint64_t failed_attempt_ = 0;
  Clock::time_point next_try_;
  Clock::time_point moved_at_;

  std::vector<std::thread> threads_;
};

}  // namespace dedupfs::store
