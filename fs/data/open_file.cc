#include "fs/data/open_file.h"

#include "fs/data/extent_steps.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs {
namespace {

// How many extents a write would replace, if that is more than the backlog's debt allows for, and
// otherwise 0. Room for those is held only during the write, which must therefore store its bytes.
// Short writes add up, so they are judged by their surroundings.
uint64_t crowded_extents(Core& core, InodeId id, uint64_t offset, uint64_t length) {
  const uint64_t span = std::max(length, 4 * kKiB);
  const uint64_t usual =
      8 + span / std::min<uint64_t>(kKiB, core.pipeline.chunker.params().min_len);
  const store::Transaction transaction = core.catalog.read();
  if (offset >= transaction->inodes.get(id).size_bytes) {
    return 0;
  }
  const uint64_t count = transaction->extents.count(id, offset, offset + span);
  return count > usual ? count : 0;
}

}  // namespace

OpenFile::OpenFile(Core& core, Node node, store::Access access)
    : core_(core),
      node_(node),
      access_(access),
      file_(node.is_live() ? core.files.acquire(node.inode) : nullptr) {
  if (access == store::Access::kReadWrite) {
    node.writable();
    core.catalog.require_writable();
    file_->add_writer();
  }
}

OpenFile::~OpenFile() {
  if (access_ == store::Access::kReadWrite) {
    core_.files.remove_writer(file_);
  }
}

ReadResult OpenFile::read(uint64_t offset, uint64_t length, Atime atime) {
  Attributes attributes;
  ReadResult result;
  try {
    result = read_within(store::Reach::kLocal, offset, length, attributes);
  } catch (const store::NotLocal&) {
    fetch_stored(core_.volume, node_, offset, offset + length);
    result = read_within(store::Reach::kAnywhere, offset, length, attributes);
  }
  read_ahead_.on_read(core_.pipeline, node_, offset, offset + length, attributes.inode.size_bytes);
  if (offset == 0) {
    core_.file_read_ahead.on_first_read(core_.pipeline, node_, attributes.inode.size_bytes);
  }
  if (atime == Atime::kUpdate) {
    note_access(core_, attributes);
  }
  return result;
}

ReadResult OpenFile::read_within(store::Reach reach, uint64_t offset, uint64_t length,
                                 Attributes& attributes) {
  if (file_) {
    return file_->read(offset, length, reach, attributes);
  }
  attributes = get_attributes(core_, node_);
  const uint64_t end = std::min(offset + length, attributes.inode.size_bytes);
  return read_stored(core_.volume, node_, std::min(offset, end), end, reach);
}

void OpenFile::write(uint64_t offset, ByteView bytes) {
  if (access_ != store::Access::kReadWrite) {
    throw Error(EBADF);
  }
  require_valid_range(offset, bytes.size());
  if (bytes.empty()) {
    return;
  }
  const uint64_t crowd = crowded_extents(core_, node_.inode, offset, bytes.size());
  const Gauge::Share rows(core_.pipeline.backlog.rows, crowd * kRowsPerExtent);
  {
    const Gauge::Share admitted = core_.committer.admit(bytes.size());
    core_.committer.prepare_to_store();
    const std::shared_lock gate(core_.content_gate);
    file_->write(offset, bytes);
    core_.committer.note_change();
  }
  if (crowd > 0) {
    core_.files.store(node_.inode);
  }
}

void OpenFile::sync() {
  if (file_) {
    core_.committer.sync_file(node_.inode);
  }
}

void require_valid_range(uint64_t offset, uint64_t length) {
  if (offset > kMaxFileBytes || length > kMaxFileBytes - offset) {
    throw Error(EFBIG);
  }
}

}  // namespace dedupfs::fs
