#pragma once

#include <unordered_map>

#include "fs/data/active_file.h"
#include "store/base/background_task.h"
#include "store/base/mutex.h"

namespace dedupfs::fs {

// Finds the one ActiveFile of an inode, for as long as anything holds it. Any thread may call.
class ActiveFiles {
 public:
  explicit ActiveFiles(Pipeline& pipeline);

  // Bytes that have not been stored by now are lost, as in a crash.
  ~ActiveFiles();

  std::shared_ptr<ActiveFile> acquire(InodeId inode);
  std::shared_ptr<ActiveFile> find(InodeId inode);

  // Undoes `add_writer`. Small files are stored a moment later, many at a time, so that the next
  // request does not wait for that.
  void remove_writer(const std::shared_ptr<ActiveFile>& file);

  // Returns once that has been done. Call it, holding no lock, before a step by which a program
  // may rely on the small files that it has written and closed, such as removing their originals.
  void store_closed();

  // The inode's attributes as users should see them. Call it in the Transaction that read `inode`.
  Attributes attributes_of(Generation view, Inode inode);

  // Each returns once all that was written before the call is in the catalog.
  void store(InodeId inode);
  void store_all();

  // Sends everything on its way as if every file had been closed.
  void finish_all();

  // Ends the background work.
  void stop() { closed_timer_.stop(); }

  // Brings the memory in buffers back under its limit, if it is over.
  void limit_memory();

 private:
  std::vector<std::shared_ptr<ActiveFile>> all();
  void forget(InodeId inode);

  Pipeline& pipeline_;

  Mutex storing_closed_{Rank::kClosedFiles};
  Mutex mutex_{Rank::kFields};
  std::unordered_map<InodeId, std::weak_ptr<ActiveFile>> files_ GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<ActiveFile>> closed_ GUARDED_BY(mutex_);
  std::atomic<size_t> closed_count_ = 0;  // of those, and of the ones that are being stored

  BackgroundTask closed_timer_;
};

// While one lives, all that was written to the file is in the catalog, and nobody else reads or
// writes it. To hold two, take the lower inode first.
class StoredFile {
 public:
  StoredFile(ActiveFiles& files, InodeId inode)
      : file_(files.acquire(inode)), lock_(file_->mutex_) {
    file_->store_all();
  }

 private:
  const std::shared_ptr<ActiveFile> file_;
  const Lock<SharedMutex> lock_;
};

}  // namespace dedupfs::fs
