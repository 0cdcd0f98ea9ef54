#pragma once

#include "fs/data/stored_data.h"
#include "fs/data/write_queue.h"
#include "store/base/mutex.h"

namespace dedupfs::fs {

// A live file that is in use: its lock, and the bytes written to it that the catalog lacks. It
// keeps itself alive while it has any. Any thread may call, holding no Transaction.
class ActiveFile : public std::enable_shared_from_this<ActiveFile> {
 public:
  ActiveFile(Pipeline& pipeline, InodeId inode);

  void add_writer() { ++writers_; }

  // The last writer's close sends what was written on its way. If that is too little to wake a
  // worker for, this returns true instead, and `store_if_finished` should follow.
  [[nodiscard]] bool remove_writer();
  void store_if_finished();

  // Takes over the part of `room` that is for the bytes.
  void write(store::Room& room, uint64_t offset, ByteView bytes);

  // None if it is out of reach. Also gives the file's attributes at that moment.
  std::optional<ReadResult> read(uint64_t offset, uint64_t length, store::Reach reach,
                                 Attributes& attributes);

  // Sends all that was written on its way to the catalog. An open file keeps its place in the
  // stream, so the chunks it ends up with do not depend on when this is called.
  void start_storing();
  void wait_until_stored() { queue_.drain(); }

  // Frees buffer memory.
  void spill(Tail tail);

  // Forgets the bytes that are not on their way yet.
  void discard();

  // Adds what the catalog lacks. Call it in the Transaction that read the attributes.
  void complete(Attributes& attributes) const;

 private:
  friend class StoredFile;

  void store_all() REQUIRES(mutex_);
  std::optional<ReadResult> read_locked(uint64_t offset, uint64_t length, store::Reach reach,
                                        Attributes& attributes) REQUIRES_SHARED(mutex_);
  bool is_finished() const REQUIRES(mutex_);
  bool is_small() const REQUIRES(mutex_);
  std::optional<store::Room> room_to_keep_tail() REQUIRES(mutex_);
  void resume_tail(uint64_t size_bytes) REQUIRES(mutex_);
  void submit(uint64_t start, Tail tail) REQUIRES(mutex_);
  void submit_all(Tail tail) REQUIRES(mutex_);
  void account() REQUIRES(mutex_);

  Pipeline& pipeline_;
  const InodeId inode_;
  WriteQueue queue_;
  std::atomic<int> writers_ = 0;
  std::atomic<uint64_t> written_end_ = 0;
  std::atomic<bool> has_runs_ = false;

  SharedMutex mutex_;
  DirtyRuns runs_ GUARDED_BY(mutex_);
  uint64_t last_write_end_ GUARDED_BY(mutex_) = 0;
  bool has_resumed_ GUARDED_BY(mutex_) = false;
  std::shared_ptr<ActiveFile> self_ GUARDED_BY(mutex_);
  uint64_t counted_buffer_bytes_ GUARDED_BY(mutex_) = 0;
  store::Room room_ GUARDED_BY(mutex_);  // for the runs
};

}  // namespace dedupfs::fs
