#pragma once

#include <future>
#include <list>
#include <map>

#include "fs/data/open_file.h"
#include "fs/fuse/notifier.h"
#include "fs/fuse/request_loop.h"
#include "store/base/counted.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

inline const uint64_t kKernelPageBytes = ::sysconf(_SC_PAGESIZE);

// Keeps the kernel's pages of one open file true. Its handles share it, and any thread may call.
//
// There is one rule: a write that the pages may lack is acknowledged only once they are dropped.
// Until then, no page that is written back may get ahead of it. The kernel sends a file's writes
// one at a time, apart from the pages that it writes back.
class CachedPages : public std::enable_shared_from_this<CachedPages> {
 public:
  CachedPages(Core& core, Notifier& notifier, Node node);

  bool may_exist() const { return may_exist_; }
  bool may_be_dirty() const { return may_exist_ && may_be_mapped_; }

  // For a handle that could be mapped shared and writable.
  void note_mappable() { may_be_mapped_ = true; }

  // Runs a copy into the file, telling it whether there may be a mapping. The caller holds up each
  // open for a new one. Throws EOPNOTSUPP if a mapping may have pages already, since their
  // write-back would undo the copy.
  void copy_into(const std::function<void(bool may_be_mapped)>& copy);

  // The number of the last copy, or 0 if that is known to have returned.
  uint64_t unreturned_copy() const { return last_copy_ == returned_copy_ ? 0 : last_copy_.load(); }
  void note_returned(uint64_t copy) { returned_copy_ = copy; }

  // A read into pages, or a write-back. Keep it until the reply is sent, since the pages are locked
  // until then. The file may be closed as soon as it is.
  class Transfer {
   public:
    explicit Transfer(CachedPages& pages) : pages_(pages.shared_from_this()) {}

   private:
    const std::shared_ptr<CachedPages> pages_;
    const Counted counted_{pages_->transfers_running_};
  };

  // Call it before the bytes for some pages are read. It waits for a copy that would leave them
  // stale.
  void note_read(uint64_t offset, uint64_t length);

  // For a request that holds the inode's lock, which shows that no other write(2) is on its way.
  void forget_reads();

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

  // Has the dirty pages written back. The only way to ask for that is to drop them all.
  void flush(const Notifier::Done& done = nullptr) { drop(0, 0, done); }
  void drop(uint64_t offset, uint64_t length, const Notifier::Done& done,
            Notifier::Order order = Notifier::Order::kInTurn);

  bool has_drops_running();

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
  using Range = std::pair<uint64_t, uint64_t>;
  struct Read {
    Range range;
    uint64_t drops_begun;  // by then
  };

  static constexpr Range kNoRange{UINT64_MAX, 0};
  static Range spanning(Range a, Range b);

  void note_existing();
  void end_copy();
  void finish_after_drop(Patches::iterator patch, const Notifier::Done& done);
  void drop_refused(Patches::iterator patch);
  void drop_stale(Patches::iterator patch, Range written);
  std::future<void> start_drop(Range range, Notifier::Order order,
                               const Notifier::Done& done = nullptr);
  bool ends_or_waits_for_writer(const std::future<void>& drop, const RequestLoop::Aside& aside);
  void write_patched(OpenFile& file, uint64_t offset, ByteView bytes);
  void end_drop(Range dropped, uint64_t number);
  Range part_read_again(Range written);
  void remove_patch(Patches::iterator patch);

  Core& core_;
  Notifier& notifier_;
  const Node node_;
  std::atomic<bool> may_exist_;
  std::atomic<bool> may_be_mapped_ = false;
  std::atomic<uint64_t> last_copy_ = 0;
  std::atomic<uint64_t> returned_copy_ = 0;
  std::atomic<uint64_t> failed_write_backs_ = 0;
  std::atomic<bool> has_new_mode_ = false;
  std::atomic<int> transfers_running_ = 0;

  // Held across a write. The patches are the writes that wait for a drop. A dirty page that is
  // written back meanwhile would undo them, so they are laid over it. One that holds the bytes of a
  // failed write is refused in the same way, since the stores that those replaced are lost.
  Mutex writing_{Rank::kPageWrites};
  Patches patches_ GUARDED_BY(writing_);

  // A page can be dropped, and read again with its old bytes, while a write(2) that has filled it
  // is on its way here. So from a drop until the next write, reads of its pages are noted.
  Mutex mutex_{Rank::kLeaf};
  uint64_t drops_begun_ GUARDED_BY(mutex_) = 0;
  std::map<uint64_t, Range> drops_running_ GUARDED_BY(mutex_);  // by number
  Range dropped_ GUARDED_BY(mutex_) = kNoRange;
  std::vector<Read> read_again_ GUARDED_BY(mutex_);

  std::condition_variable copy_ended_;
  int copies_running_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::fs::fuse
