#include "fs/fuse/handles.h"

#include <fcntl.h>

#include "fs/tree/attributes.h"

namespace dedupfs::fs::fuse {
namespace {

store::Access access_of(int flags) {
  return (flags & O_ACCMODE) == O_RDONLY ? store::Access::kReadOnly : store::Access::kReadWrite;
}

}  // namespace

// Only on a write through its cache does the kernel drop privileges, going by capabilities.
Handle::Handle(Core& core, Notifier& notifier, Node node, int flags, std::shared_ptr<Pages> pages)
    : core_(core),
      notifier_(notifier),
      node_(node),
      pages_(std::move(pages)),
      had_privileges_((flags & O_ACCMODE) != O_RDONLY && has_privileges(core, node)),
      is_direct_((flags & O_ACCMODE) == O_WRONLY && !pages_->may_exist && !had_privileges_),
      file_(core, node, access_of(flags)) {
  if (!is_direct_) {
    pages_->may_exist = true;
  }
  if ((flags & O_ACCMODE) == O_RDWR) {
    pages_->may_be_dirty = true;
  }
}

ReadResult Handle::read(uint64_t offset, uint64_t length, OpenFile::Atime atime) {
  was_read_ = true;
  return file_.read(offset, length, atime);
}

void Handle::write(const Caller& caller, uint64_t offset, ByteView bytes,
                   const fuse_file_info& info, const Notifier::Done& done) {
  if (info.writepage) {
    write_back(offset, bytes);
    done();
    return;
  }
  // Even then, it leaves a setgid bit without group execute to us.
  if ((is_direct_ || had_privileges_ || (info.flags & O_DIRECT) != 0) &&
      drop_privileges(core_, caller, node_)) {
    notifier_.drop_attributes(node_);
  }
  if (is_direct_) {
    // No FSYNC follows an O_SYNC write that bypassed the cache.
    write_direct(offset, bytes, (info.flags & O_DSYNC) != 0, done);
  } else {
    file_.write(offset, bytes);
    done();
  }
}

void Handle::write_direct(uint64_t offset, ByteView bytes, bool sync, const Notifier::Done& done) {
  std::unique_lock lock(pages_->mutex);
  file_.write(offset, bytes);
  if (sync) {
    file_.sync();
  }
  if (!pages_->may_exist) {
    lock.unlock();
    done();
    return;
  }
  const auto patch =
      pages_->patches.insert(pages_->patches.end(), {offset, Bytes(bytes.begin(), bytes.end())});
  lock.unlock();
  notifier_.drop_pages(node_, offset, bytes.size(), [pages = pages_, patch, done] {
    {
      const std::lock_guard patching(pages->mutex);
      pages->patches.erase(patch);
    }
    done();
  });
}

void Handle::write_back(uint64_t offset, ByteView bytes) {
  const std::lock_guard lock(pages_->mutex);
  Bytes patched;
  for (const Pages::Patch& patch : pages_->patches) {
    const uint64_t begin = std::max(offset, patch.offset);
    const uint64_t end = std::min(offset + bytes.size(), patch.offset + patch.bytes.size());
    if (begin < end) {
      if (patched.empty()) {
        append(patched, bytes);
      }
      std::copy_n(&patch.bytes[begin - patch.offset], end - begin, &patched[begin - offset]);
    }
  }
  file_.write(offset, patched.empty() ? bytes : patched);
}

bool Handles::open(Node node, fuse_file_info& info) {
  auto handle = std::make_unique<Handle>(core_, notifier_, node, info.flags, pages_of(node));
  info.direct_io = handle->is_direct();
  info.keep_cache = !handle->is_direct();
  const std::lock_guard lock(mutex_);
  info.fh = next_id_++;
  handles_.emplace(info.fh, std::move(handle));
  return last_was_read_ && (info.flags & O_ACCMODE) == O_RDONLY;
}

Handle& Handles::get(const fuse_file_info& info) {
  const std::lock_guard lock(mutex_);
  return *handles_.at(info.fh);
}

void Handles::release(const fuse_file_info& info) {
  std::unique_lock lock(mutex_);
  std::unique_ptr<Handle> handle = std::move(handles_.extract(info.fh).mapped());
  const uint64_t serial = handle->node().serial();
  last_was_read_ = handle->was_read();
  lock.unlock();
  handle.reset();
  lock.lock();
  if (const auto found = pages_.find(serial); found != pages_.end() && found->second.expired()) {
    pages_.erase(found);
  }
}

void Handles::write_back_mappings() {
  bool asked = false;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [id, handle] : handles_) {
      if (handle->file_may_be_mapped()) {
        notifier_.drop_pages(handle->node(), 0, 0);
        asked = true;
      }
    }
  }
  if (asked) {
    notifier_.wait_for_pages();
  }
}

std::shared_ptr<Pages> Handles::pages_of(Node node) {
  const std::lock_guard lock(mutex_);
  std::weak_ptr<Pages>& slot = pages_[node.serial()];
  std::shared_ptr<Pages> pages = slot.lock();
  if (!pages) {
    slot = pages = std::make_shared<Pages>();
  }
  return pages;
}

}  // namespace dedupfs::fs::fuse
