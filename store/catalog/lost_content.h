#pragma once

#include <atomic>
#include <optional>
#include <unordered_map>

#include "store/base/ids.h"
#include "store/base/mutex.h"

namespace dedupfs::store {

// The files and directories whose acknowledged content the catalog will never have, because the
// volume has failed. Their rows show older names or bytes, zeros or an early end, which must not
// pass for what was written. Any thread may call.
class LostContent {
 public:
  // In the Transaction that changes a file's content. It is lost if its batch is.
  void note_change(InodeId file, uint64_t size_bytes);
  void note_commit();
  void note_lost_batch();

  // For bytes that could not even be entered in a batch.
  void note_loss(InodeId file, uint64_t size_bytes);

  // The largest size that the file has had since its last commit, if its content is lost.
  std::optional<uint64_t> size_if_lost(InodeId file);

  // Throws EIO if it is.
  void require_whole(InodeId file);

 private:
  using Sizes = std::unordered_map<InodeId, uint64_t>;

  std::atomic<bool> has_any_ = false;

  Mutex mutex_{Rank::kLeaf};
  Sizes changed_ GUARDED_BY(mutex_);
  Sizes lost_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
