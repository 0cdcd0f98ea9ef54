#pragma once

#include <shared_mutex>

#include "fs/data/stored_data.h"
#include "fs/data/write_queue.h"
#include "fs/fair_shared_mutex.h"

namespace dedupfs::fs {

// A live file that is in use: its lock, and the bytes written to it that the catalog lacks. It
// keeps itself alive while it has any. Any thread may call, holding no Transaction.
class ActiveFile : public std::enable_shared_from_this<ActiveFile> {
 public:
  using Lock = std::unique_lock<FairSharedMutex>;

  ActiveFile(Pipeline& pipeline, InodeId inode);

  void add_writer() { ++writers_; }

  // The last writer's close sends what was written on its way. If that is too little to wake a
  // worker for, this returns true instead, and `store_if_finished` should follow.
  [[nodiscard]] bool remove_writer();
  void store_if_finished();

  void write(uint64_t offset, ByteView bytes);

  // Also gives the file's attributes at that moment.
  ReadResult read(uint64_t offset, uint64_t length, store::Reach reach, Attributes& attributes);

  // Sends all that was written on its way to the catalog. An open file keeps its place in the
  // stream, so the chunks it ends up with do not depend on when this is called.
  void start_storing();
  void wait_until_stored() { queue_.drain(); }

  // Frees buffer memory.
  void spill(Tail tail);

  // Locks out readers and writers once all that was written is in the catalog, so that the holder
  // can work on the extents.
  [[nodiscard]] Lock lock_stored();

  // Forgets the bytes that are not on their way yet.
  void discard();

  // Adds what the catalog lacks. Call it in the Transaction that read the attributes.
  void complete(Attributes& attributes) const;

 private:
  ReadResult read_locked(uint64_t offset, uint64_t length, store::Reach reach,
                         Attributes& attributes);
  bool is_finished() const;
  bool is_small() const;
  void resume_tail(uint64_t size_bytes);
  void submit(uint64_t start, Tail tail);
  void submit_all(Tail tail);
  void account();

  Pipeline& pipeline_;
  const InodeId inode_;
  WriteQueue queue_;
  std::atomic<int> writers_ = 0;
  std::atomic<uint64_t> written_end_ = 0;
  std::atomic<bool> has_runs_ = false;

  FairSharedMutex mutex_;
  DirtyRuns runs_;
  uint64_t last_write_end_ = 0;
  bool has_resumed_ = false;
  std::shared_ptr<ActiveFile> self_;
  Gauge::Share buffer_share_;
  Gauge::Share data_share_;
  Gauge::Share piece_share_;
};

}  // namespace dedupfs::fs
