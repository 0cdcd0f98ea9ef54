#include "fs/data/ranges.h"

#include <fcntl.h>

#include "fs/data/extent_steps.h"
#include "fs/data/open_file.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs {
namespace {

// Runs `step` on the inode in one Transaction, as a change of its content.
template <typename Step>
auto change_content(Core& core, InodeId id, Step step) {
  const store::Transaction transaction = core.catalog.write();
  Inode inode = transaction->inodes.get(id);
  const auto result = step(*transaction, inode);
  inode.mtime = inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
  return result;
}

uint64_t size_of_regular(Core& core, Node node) {
  const Inode inode = get_attributes(core, node).inode;
  if (!inode.is_regular()) {
    throw Error(inode.is_directory() ? EISDIR : EINVAL);
  }
  return inode.size_bytes;
}

void resize(Core& core, InodeId id, uint64_t size_bytes) {
  const bool shrinks = size_bytes < size_of_regular(core, Node{id});
  for (bool done = false; !done;) {
    const size_t extents =
        core.committer.admit_freeing_step(shrinks ? kLive : Committer::kMayFreeNothing);
    done = change_content(core, id, [&](store::Tables& tables, Inode& inode) {
      return shorten_by_a_step(tables, inode, size_bytes, extents);
    });
  }
}

void punch(Core& core, InodeId id, uint64_t begin, uint64_t end) {
  while (begin < end) {
    const size_t extents = core.committer.admit_freeing_step(Committer::kMayFreeNothing);
    begin = change_content(core, id, [&](store::Tables& tables, Inode& inode) {
      return punch_a_step(tables, inode, begin, end, extents);
    });
  }
}

// The first offset from `offset` on that has no extent.
uint64_t end_of_data(Core& core, Node node, uint64_t offset) {
  constexpr size_t kExtentsPerLook = 1024;
  for (bool more = true; more;) {
    const auto extents = core.catalog.read()->extents.list(node.inode, offset, store::kEndOfFile,
                                                           kExtentsPerLook, node.view);
    for (const store::Extent& extent : extents) {
      if (extent.offset > offset) {
        return offset;
      }
      offset = extent.end();
    }
    more = !extents.empty();
  }
  return offset;
}

}  // namespace

void truncate(Core& core, Node node, uint64_t size_bytes) {
  require_valid_range(0, size_bytes);
  const std::shared_lock gate(core.content_gate);
  const StoredFile file(core.files, node.writable());
  resize(core, node.inode, size_bytes);
}

void allocate(Core& core, Node node, int mode, uint64_t offset, uint64_t length) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0) {
    throw Error(EOPNOTSUPP);
  }
  require_valid_range(offset, length);
  const std::shared_lock gate(core.content_gate);
  const StoredFile file(core.files, node.writable());
  const uint64_t size_bytes = size_of_regular(core, node);
  if ((mode & kZeroing) != 0) {
    punch(core, node.inode, offset, offset + length);
  }
  if ((mode & FALLOC_FL_KEEP_SIZE) == 0 && offset + length > size_bytes) {
    resize(core, node.inode, offset + length);
  }
}

uint64_t copy_range(Core& core, Node source, uint64_t source_offset, Node target,
                    uint64_t target_offset, uint64_t length) {
  const InodeId target_id = target.writable();
  const InodeId source_id = source.is_live() ? source.inode : target_id;
  core.committer.admit();
  const std::shared_lock gate(core.content_gate);
  const StoredFile first(core.files, std::min(source_id, target_id));
  std::optional<StoredFile> second;
  if (source_id != target_id) {
    second.emplace(core.files, std::max(source_id, target_id));
  }

  const uint64_t source_bytes = size_of_regular(core, source);
  size_of_regular(core, target);
  length = std::min(length, source_bytes - std::min(source_bytes, source_offset));
  require_valid_range(target_offset, length);
  if (source == target && source_offset < target_offset + length &&
      target_offset < source_offset + length) {
    throw Error(EINVAL);
  }
  for (uint64_t done = 0; done < length;) {
    // After an error the kernel would go on serving its cached pages of the part that was copied.
    if (!runs_without(ENOSPC, [&] { core.committer.admit_step(2 * kRowsPerStep); })) {
      return done > 0 ? done : throw Error(ENOSPC);
    }
    done += change_content(core, target_id, [&](store::Tables& tables, Inode& inode) {
      return share_a_step(tables, source, source_offset + done, inode, target_offset + done,
                          length - done);
    });
  }
  return length;
}

uint64_t seek(Core& core, Node node, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) {
    throw Error(EINVAL);
  }
  if (node.is_live()) {
    core.files.store(node.inode);
  }
  const uint64_t size_bytes = size_of_regular(core, node);
  if (offset >= size_bytes) {
    throw Error(ENXIO);
  }
  if (whence == SEEK_HOLE) {
    return std::min(size_bytes, end_of_data(core, node, offset));
  }
  const auto next = core.catalog.read()->extents.list(node.inode, offset, size_bytes, 1, node.view);
  if (next.empty()) {
    throw Error(ENXIO);
  }
  return std::max(offset, next.front().offset);
}

}  // namespace dedupfs::fs
