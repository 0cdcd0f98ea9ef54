#include "fs/fuse/handles.h"

#include <fcntl.h>

#include "fs/tree/attributes.h"

namespace dedupfs::fs::fuse {
namespace {

store::Access access_of(int flags) {
  return (flags & O_ACCMODE) == O_RDONLY ? store::Access::kReadOnly : store::Access::kReadWrite;
}

}  // namespace

Handle::Handle(Core& core, Node node, int flags, std::shared_ptr<CachedPages> pages, bool is_direct)
    : core_(core),
      node_(node),
      flags_(flags),
      pages_(std::move(pages)),
      is_direct_(is_direct),
      file_(std::in_place, core, node, access_of(flags)) {
  if ((flags & O_ACCMODE) == O_RDWR) {
    as_mappable_.emplace(pages_->mappable_handles());
  }
}

bool Handle::is_synchronous() const { return (flags_ & O_DSYNC) != 0; }

bool Handle::may_write() const { return access_of(flags_) == store::Access::kReadWrite; }

// The flags cannot tell: O_DIRECT may fall back on the cache, or be mapped, and a loop device does
// without it. But only a read or a write that bypasses the cache names a lock owner.
bool Handle::bypasses_cache(const fuse_file_info& request) const {
  return is_direct_ || request.lock_owner != 0;
}

ReadResult Handle::read(uint64_t offset, uint64_t length, const fuse_file_info& info) {
  was_read_ = true;
  if (!bypasses_cache(info)) {
    pages_->note_read();
  }
  return file_->read(
      offset, length,
      (info.flags & O_NOATIME) != 0 ? OpenFile::Atime::kLeave : OpenFile::Atime::kUpdate);
}

void Handle::write(uint64_t offset, ByteView bytes, const fuse_file_info& info,
                   const Notifier::Done& done) {
  if (info.writepage) {
    pages_->write_back(*file_, offset, bytes);
    done();
  } else if (bypasses_cache(info)) {
    // On any other handle, the kernel follows a synchronous write with an FSYNC.
    const bool syncs = is_direct_ && (info.flags & O_DSYNC) != 0;
    pages_->write_past(*file_, offset, bytes,
                       syncs ? CachedPages::Sync::kYes : CachedPages::Sync::kNo, done);
  } else {
    pages_->write_through(*file_, offset, bytes);
    done();
  }
}

// A writer that is left on a read-only volume has been closed, and its RELEASE is on its way.
void Handle::take_up() {
  file_.emplace(core_, node_, core_.is_writable() ? access_of(flags_) : store::Access::kReadOnly);
}

bool Handles::open(Node node, fuse_file_info& info) {
  // Only on a write through its cache does the kernel drop privileges, going by capabilities.
  const bool may_be_direct = (info.flags & O_ACCMODE) == O_WRONLY && !has_privileges(core_, node);
  const bool may_write = access_of(info.flags) == store::Access::kReadWrite;
  Lock lock(mutex_);
  File& file = files_[node.serial()];
  if (!file.pages) {
    file.pages = std::make_shared<CachedPages>(core_, notifier_, node);
  }
  const std::shared_ptr<CachedPages> pages = file.pages;
  const bool is_direct = may_be_direct && file.caching_handles == 0 && !pages->may_exist();
  ++file.handles;
  file.caching_handles += is_direct ? 0 : 1;
  file.writing_handles += may_write ? 1 : 0;
  lock.unlock();

  std::unique_ptr<Handle> handle;
  try {
    handle = std::make_unique<Handle>(core_, node, info.flags, pages, is_direct);
  } catch (...) {
    leave(node, is_direct, may_write);
    throw;
  }
  info.direct_io = is_direct;
  info.keep_cache = true;
  const Lock again(mutex_);
  info.fh = next_id_++;
  handles_.emplace(info.fh, std::move(handle));
  return last_was_read_ && (info.flags & O_ACCMODE) == O_RDONLY;
}

Handle& Handles::get(const fuse_file_info& info) {
  const Lock lock(mutex_);
  return *handles_.at(info.fh);
}

void Handles::release(const fuse_file_info& info) {
  Lock lock(mutex_);
  const std::unique_ptr<Handle> handle = std::move(handles_.extract(info.fh).mapped());
  last_was_read_ = handle->was_read();
  lock.unlock();
  leave(handle->node(), handle->is_direct(), handle->may_write());
}

std::shared_ptr<CachedPages> Handles::find_pages(Node node) {
  const Lock lock(mutex_);
  const auto found = files_.find(node.serial());
  return found == files_.end() ? nullptr : found->second.pages;
}

std::vector<Node> Handles::perhaps_dirty() {
  const Lock lock(mutex_);
  std::vector<Node> nodes;
  for (const auto& [serial, file] : files_) {
    if (file.pages->may_be_dirty()) {
      nodes.push_back(Node::from_serial(serial));
    }
  }
  return nodes;
}

bool Handles::drop_unless_written(const Handle& handle, const Notifier::Done& done) {
  const Lock lock(mutex_);
  if (files_.at(handle.node().serial()).writing_handles > (handle.may_write() ? 1 : 0)) {
    return false;
  }
  notifier_.drop_pages(handle.node(), 0, 0, done);
  return true;
}

bool Handles::write_back_mappings(const std::function<void(Node, const CachedPages&)>& drop) {
  std::vector<std::tuple<Node, std::shared_ptr<CachedPages>, uint64_t>> files;
  for (const Node node : perhaps_dirty()) {
    if (const std::shared_ptr<CachedPages> pages = find_pages(node)) {
      files.emplace_back(node, pages, pages->failed_write_backs());
    }
  }
  bool is_taken = true;
  for (const auto& [node, pages, failed_before] : files) {
    drop(node, *pages);
    is_taken = is_taken && pages->failed_write_backs() == failed_before;
  }
  return is_taken;
}

void Handles::for_each(const std::function<void(Handle&)>& visit) {
  const Lock lock(mutex_);
  for (const auto& [id, handle] : handles_) {
    visit(*handle);
  }
}

void Handles::leave(Node node, bool is_direct, bool may_write) {
  const Lock lock(mutex_);
  File& file = files_.at(node.serial());
  file.caching_handles -= is_direct ? 0 : 1;
  file.writing_handles -= may_write ? 1 : 0;
  if (--file.handles == 0) {
    files_.erase(node.serial());
  }
}

}  // namespace dedupfs::fs::fuse
