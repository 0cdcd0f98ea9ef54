#include "fs/data/open_file.h"

#include "fs/data/extent_steps.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs {
namespace {

// How many extents a write would replace, if that is more than Pipeline::debt_of allows for, and
// otherwise 0. Room for those is held only during the write, which must therefore store its bytes.
// Short writes add up, so they are judged by their surroundings.
uint64_t crowded_extents(Content& content, InodeId id, uint64_t offset, uint64_t length) {
  const uint64_t span = std::max(length, 4 * kKiB);
  const uint64_t usual =
      8 + span / std::min<uint64_t>(kKiB, content.pipeline().chunker.params().min_len);
  const store::Reading tables = content.read();
  if (offset >= tables->inodes.get(id).size_bytes) {
    return 0;
  }
  const uint64_t count = tables->extents.count(id, offset, offset + span);
  return count > usual ? count : 0;
}

}  // namespace

OpenFile::OpenFile(Content& content, Node node, store::Access access)
    : content_(content),
      node_(node),
      access_(access),
      file_(node.is_live() ? content.files().acquire(node.inode) : nullptr) {
  if (access == store::Access::kReadWrite) {
    node.writable();
    content.require_writable();
    file_->add_writer();
  }
}

OpenFile::~OpenFile() {
  if (access_ == store::Access::kReadWrite) {
    content_.files().remove_writer(file_);
  }
}

ReadResult OpenFile::read(uint64_t offset, uint64_t length, Atime atime) {
  Attributes attributes;
  std::optional<ReadResult> result = read_within(store::Reach::kLocal, offset, length, attributes);
  if (!result) {
    fetch_stored(content_.pipeline(), node_, offset, offset + length);
    result = read_within(store::Reach::kAnywhere, offset, length, attributes);
  }
  read_ahead_.on_read(content_.pipeline(), node_, offset, offset + length,
                      attributes.inode.size_bytes);
  if (offset == 0) {
    content_.file_read_ahead.on_first_read(content_.pipeline(), node_, attributes.inode.size_bytes);
  }
  if (atime == Atime::kUpdate) {
    note_access(content_, attributes);
  }
  return std::move(result).value();
}

std::optional<ReadResult> OpenFile::read_within(store::Reach reach, uint64_t offset,
                                                uint64_t length, Attributes& attributes) {
  if (file_) {
    return file_->read(offset, length, reach, attributes);
  }
  attributes = get_attributes(content_, node_);
  const uint64_t end = std::min(offset + length, attributes.inode.size_bytes);
  return read_stored(content_.pipeline(), node_, std::min(offset, end), end, reach);
}

void OpenFile::write(uint64_t offset, ByteView bytes) {
  refuse_if(access_ != store::Access::kReadWrite, EBADF);
  require_valid_range(offset, bytes.size());
  if (bytes.empty()) {
    return;
  }
  const uint64_t crowd = crowded_extents(content_, node_.inode, offset, bytes.size());
  store::Room room = content_.admit(content_.pipeline().debt_of(bytes.size()) +
                                    store::Debt{.rows = crowd * kRowsPerExtent});
  {
    content_.committer().prepare_to_store();
    const SharedLock gate(content_.gate);
    file_->write(room, offset, bytes);
    content_.committer().note_change();
  }
  if (crowd > 0) {
    content_.store(node_.inode);
  }
}

void OpenFile::sync() {
  if (file_) {
    content_.committer().sync_file(node_.inode);
  }
}

void require_valid_range(uint64_t offset, uint64_t length) {
  refuse_if(offset > kMaxFileBytes || length > kMaxFileBytes - offset, EFBIG);
}

}  // namespace dedupfs::fs
