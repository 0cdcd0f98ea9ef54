#pragma once

#include "fs/fuse/cached_pages.h"
#include "store/base/counted.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

// An open file as the kernel knows it.
//
// Writing through the page cache costs an extra request for each write(2) and a copy of each page,
// so a write-only handle bypasses it if nothing else has used it for this file.
class Handle {
 public:
  Handle(Core& core, Node node, int flags, std::shared_ptr<CachedPages> pages, bool is_direct);

  Node node() const { return node_; }
  bool is_direct() const { return is_direct_; }
  bool is_synchronous() const;
  bool may_write() const;
  bool bypasses_cache(const fuse_file_info& request) const;
  CachedPages& pages() { return *pages_; }
  OpenFile& file() { return *file_; }

  ReadResult read(uint64_t offset, uint64_t length, const fuse_file_info& info);
  bool was_read() const { return was_read_; }

  // Calls `done`, perhaps from another thread, when the write may be acknowledged.
  void write(uint64_t offset, ByteView bytes, const fuse_file_info& info,
             const Notifier::Done& done);

  // For the time in which the volume is opened anew.
  void let_go() { file_.reset(); }
  void take_up();

 private:
  Core& core_;
  const Node node_;
  const int flags_;
  const std::shared_ptr<CachedPages> pages_;
  const bool is_direct_;
  std::optional<OpenFile> file_;
  std::optional<Counted> as_mappable_;
  std::atomic<bool> was_read_ = false;
};

// Owns the handles, since the kernel releases none when a mount is cut off. Any thread may call.
class Handles {
 public:
  Handles(Core& core, Notifier& notifier) : core_(core), notifier_(notifier) {}

  // Takes the open flags from `info`, and fills in the rest of it. Returns whether a read is likely
  // to follow: the kernel may have the pages, but then it probably had the last file's too.
  bool open(Node node, fuse_file_info& info);
  Handle& get(const fuse_file_info& info);
  void release(const fuse_file_info& info);

  // Null unless the file is open.
  std::shared_ptr<CachedPages> find_pages(Node node);

  std::vector<Node> perhaps_dirty();

  // For a handle that the kernel has yet to get. Drops its file's pages and then calls `done`, or
  // returns false if another handle may be writing to them.
  bool drop_unless_written(const Handle& handle, const Notifier::Done& done);

  // Calls `drop` for each file that may have dirty pages, since that is the only way to have them
  // written back. It must wait for the drop. Returns whether all that came could be taken.
  bool write_back_mappings(const std::function<void(Node, const CachedPages&)>& drop);

  // `visit` must not call back.
  void for_each(const std::function<void(Handle&)>& visit);

 private:
  struct File {
    std::shared_ptr<CachedPages> pages;
    size_t handles = 0;
    size_t caching_handles = 0;
    size_t writing_handles = 0;
  };

  void leave(Node node, bool is_direct, bool may_write);

  Core& core_;
  Notifier& notifier_;

  Mutex mutex_{Rank::kHandles};
  uint64_t next_id_ GUARDED_BY(mutex_) = 1;
  bool last_was_read_ GUARDED_BY(mutex_) = false;
  std::unordered_map<uint64_t, std::unique_ptr<Handle>> handles_ GUARDED_BY(mutex_);
  std::unordered_map<uint64_t, File> files_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::fs::fuse
