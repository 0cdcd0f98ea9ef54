#pragma once

#include <list>

#include "fs/data/open_file.h"
#include "fs/fuse/notifier.h"

namespace dedupfs::fs::fuse {

// What the handles of one file know of the kernel's pages of it.
struct Pages {
  struct Patch {
    uint64_t offset;
    Bytes bytes;
  };

  // Set for good once a handle goes through the page cache.
  std::atomic<bool> may_exist = false;

  // Set for good once a handle could be mapped shared and writable.
  std::atomic<bool> may_be_dirty = false;

  // Held across a write.
  std::mutex mutex;

  // Direct writes that the pages have not caught up with. A dirty mapped page that is written back
  // meanwhile would undo them, so they are laid over it.
  std::list<Patch> patches;
};

// An open file as the kernel knows it.
//
// Writing through the page cache costs an extra request for each write(2) and a copy of each page,
// so a write-only handle bypasses it when no other handle uses it. If one opens later, each direct
// write drops the pages it made stale before it returns.
class Handle {
 public:
  Handle(Core& core, Notifier& notifier, Node node, int flags, std::shared_ptr<Pages> pages);

  Node node() const { return node_; }
  bool is_direct() const { return is_direct_; }
  bool file_may_be_mapped() const { return pages_->may_be_dirty; }
  OpenFile& file() { return file_; }

  ReadResult read(uint64_t offset, uint64_t length, OpenFile::Atime atime);
  bool was_read() const { return was_read_; }

  // Calls `done`, perhaps from another thread, when the write may be acknowledged.
  void write(const Caller& caller, uint64_t offset, ByteView bytes, const fuse_file_info& info,
             const Notifier::Done& done);

 private:
  void write_direct(uint64_t offset, ByteView bytes, bool sync, const Notifier::Done& done);
  void write_back(uint64_t offset, ByteView bytes);

  Core& core_;
  Notifier& notifier_;
  const Node node_;
  const std::shared_ptr<Pages> pages_;
  const bool had_privileges_;
  const bool is_direct_;
  OpenFile file_;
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

  // Returns once the kernel has written back what was changed through shared mappings. The only
  // way to ask for that is to drop the pages of the files that are open for reading and writing.
  void write_back_mappings();

 private:
  std::shared_ptr<Pages> pages_of(Node node);

  Core& core_;
  Notifier& notifier_;

  std::mutex mutex_;
  uint64_t next_id_ = 1;
  bool last_was_read_ = false;
  std::unordered_map<uint64_t, std::unique_ptr<Handle>> handles_;
  std::unordered_map<uint64_t, std::weak_ptr<Pages>> pages_;
};

}  // namespace dedupfs::fs::fuse
