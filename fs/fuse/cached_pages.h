#pragma once

#include <future>
#include <list>

#include "fs/data/open_file.h"
#include "fs/fuse/notifier.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

inline const uint64_t kKernelPageBytes = ::sysconf(_SC_PAGESIZE);

// Keeps the kernel's pages of one open file true. Its handles share it, and any thread may call.
//
// There are two rules.
//
// A write that the pages may lack is acknowledged only once they are dropped. Until then, no page
// that is written back may get ahead of it.
//
// No page is dropped between a write(2) filling it and that write arriving here, since it could be
// read again with its old bytes. The kernel holds the file's lock all that time. So a drop begins
// only while that lock is held for a request that waits here, or while no handle can write. If the
// drop outlasts that, the next write(2) waits for it; see `on_getxattr`.
class CachedPages : public std::enable_shared_from_this<CachedPages> {
 public:
  CachedPages(Core& core, Notifier& notifier, Node node);

  bool may_exist() const { return may_exist_; }
  bool may_be_dirty() const { return may_exist_ && may_be_mapped(); }

  // Counts the handles that could be mapped shared and writable.
  std::atomic<int>& mappable_handles() { return mappable_handles_; }

  // Runs a copy into the file, telling it whether there may be a mapping. The caller holds up each
  // open for a new one. Throws EOPNOTSUPP if a mapping may have pages already, since their
  // write-back would undo the copy.
  void copy_into(const std::function<void(bool may_be_mapped)>& copy);

  // The number of the last copy, or 0 if that is known to have returned.
  uint64_t unreturned_copy() const { return last_copy_ == returned_copy_ ? 0 : last_copy_.load(); }
  void note_returned(uint64_t copy) { returned_copy_ = copy; }

  // Call it before the bytes for some pages are read. It waits for a copy that would leave them
  // stale.
  void note_read();

  // For a write(2) that the kernel has copied into its pages.
  void write_through(OpenFile& file, uint64_t offset, ByteView bytes);

  // For one that it has not. Calls `done`, perhaps from another thread, unless it throws.
  enum class Sync { kNo, kYes };
  void write_past(OpenFile& file, uint64_t offset, ByteView bytes, Sync sync,
                  const Notifier::Done& done);

  // For `change`, which makes a range zeros. The kernel zeroes its pages only after the reply.
  void zero_past(uint64_t offset, uint64_t length, const std::function<void()>& change,
                 const Notifier::Done& done);

  // For pages that were changed through a mapping.
  void write_back(OpenFile& file, uint64_t offset, ByteView bytes);

  // How many write-backs have failed. The kernel reports them to msync and fsync.
  uint64_t failed_write_backs() const { return failed_write_backs_; }

  // For a change of mode that the kernel can learn only from a reply.
  void note_new_mode() { has_new_mode_ = true; }
  bool has_new_mode() const { return has_new_mode_; }

 private:
  struct Patch {
    uint64_t offset;
    uint64_t length;
    Bytes bytes;  // or none, for zeros
    std::optional<Error> failure;
  };
  using Patches = std::list<Patch>;

  bool may_be_mapped() const { return mappable_handles_ > 0; }
  void note_existing();
  void end_copy();
  void finish_after_drop(Patches::iterator patch, const Notifier::Done& done);
  std::future<void> end_of_drops();
  void write_patched(OpenFile& file, uint64_t offset, ByteView bytes);

  Core& core_;
  Notifier& notifier_;
  const Node node_;
  std::atomic<bool> may_exist_;
  std::atomic<int> mappable_handles_ = 0;
  std::atomic<uint64_t> last_copy_ = 0;
  std::atomic<uint64_t> returned_copy_ = 0;
  std::atomic<uint64_t> failed_write_backs_ = 0;
  std::atomic<bool> has_new_mode_ = false;

  // Held across a write. The patches are the writes that wait for a drop. A dirty page that is
  // written back meanwhile would undo them, so they are laid over it. One that holds the bytes of a
  // failed write is refused in the same way, since the stores that those replaced are lost.
  Mutex writing_{Rank::kPageWrites};
  Patches patches_ GUARDED_BY(writing_);

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable copy_ended_;
  int copies_running_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::fs::fuse
