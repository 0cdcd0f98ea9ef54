#pragma once

#include <atomic>
#include <condition_variable>
#include <list>
#include <thread>

#include "store/base/error.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"
#include "store/packs/pack_directory.h"
#include "store/remote/packs/piece_cache.h"

namespace dedupfs::store {

// The sealed packs that the bucket lacks, and the threads that upload them, oldest first. A pack
// waits exactly as long as its file is in chunks/, so a crash loses none. Any thread may call.
class UploadQueue {
 public:
  // Returns once the bucket has confirmed the pack.
  using Upload = std::function<void(const Digest& name, const Path& file)>;

  // While one lives, a pack that is dropped is uploaded all the same: a catalog copy may name it.
  class Hold : Immovable {
   public:
    explicit Hold(UploadQueue& queue);
    ~Hold();

   private:
    UploadQueue& queue_;
  };

  UploadQueue(PackDirectory& files, PieceCache& cache, uint64_t local_bytes, Log log);
  ~UploadQueue() { stop(); }

  void start(Upload upload);
  void stop();

  // The limit that uploads are held to, or 0. Below it they do not count as stalled.
  void expect_rate(uint64_t bytes_per_second) { bytes_per_second_ = bytes_per_second; }

  // Takes over a synced file. It is durable on return.
  void add(const Digest& name, const Path& file);
  void drop(const Digest& name);

  bool holds(const Digest& name);

  // Whether it does not, and will not after a power cut either.
  bool has_left_for_good(const Digest& name);
  uint64_t waiting_bytes() const { return waiting_bytes_; }

  // Why the last upload failed; empty if it did not.
  std::string failure();

  // Returns once the packs added so far are uploaded. Throws what a try begun meanwhile ends with.
  void drain(Progress& progress);

  // Slows a writer to the pace of the uploads while more waits than is meant to be kept locally.
  // While uploads fail or stall, it does not.
  void wait_for_room();

  PackStorage::Departure wait_for_upload();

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

  Position find(const Digest& name) REQUIRES(mutex_);
  void enter(const Digest& name, uint64_t size_bytes) REQUIRES(mutex_);
  void leave(Position pack) REQUIRES(mutex_);
  void remove_dropped() REQUIRES(mutex_);
  bool is_moving() const REQUIRES(mutex_) { return is_running_ && !failure_ && !waiting_.empty(); }
  uint64_t bytes_until(uint64_t last_ticket) const REQUIRES(mutex_);
  void work();
  void try_upload(Position pack) REQUIRES(mutex_);
  void note_failure(uint64_t attempt, const std::exception& error) REQUIRES(mutex_);

  PackDirectory& files_;
  PieceCache& cache_;
  const uint64_t local_bytes_;
  const Log log_;
  Upload upload_;
  std::atomic<uint64_t> waiting_bytes_ = 0;
  std::atomic<uint64_t> bytes_per_second_ = 0;

  Mutex mutex_{Rank::kTransfers};
  std::condition_variable changed_;
  std::list<Waiting> waiting_ GUARDED_BY(mutex_);
  uint64_t tickets_ GUARDED_BY(mutex_) = 0;
  uint64_t attempts_ GUARDED_BY(mutex_) = 0;
  uint64_t uploads_ GUARDED_BY(mutex_) = 0;
  uint64_t backlog_bytes_ GUARDED_BY(mutex_) = 0;  // of an outage, which writers need not wait out
  int holds_ GUARDED_BY(mutex_) = 0;
  bool is_running_ GUARDED_BY(mutex_) = false;
  std::optional<Error> failure_ GUARDED_BY(mutex_);  // none if the last try succeeded
  bool is_over_quota_ GUARDED_BY(mutex_) = false;    // by that failure
  uint64_t failed_attempt_ GUARDED_BY(mutex_) = 0;
  Clock::time_point next_try_ GUARDED_BY(mutex_);
  Clock::time_point moved_at_ GUARDED_BY(mutex_);

  std::vector<std::thread> threads_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
