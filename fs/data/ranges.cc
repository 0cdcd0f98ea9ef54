#include "fs/data/ranges.h"

#include <fcntl.h>

#include "fs/data/extent_steps.h"
#include "fs/data/open_file.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs {
namespace {

// Runs `step` on the inode in one Transaction, as a change of its content.
template <typename Step>
auto change_content(Content& content, store::Room& room, InodeId id, Step step) {
  const store::Transaction transaction = content.write(room);
  Inode inode = transaction->inodes.get(id);
  const auto result = step(*transaction, inode);
  inode.mtime = inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
  content.lost_content().note_change(id, inode.size_bytes);
  return result;
}

// How many of the range's extents a snapshot sees.
uint64_t count_frozen(Content& content, InodeId id, uint64_t begin, uint64_t end) {
  constexpr size_t kExtentsPerLook = 1024;
  const int64_t frozen = content.read()->counters.frozen;
  uint64_t count = 0;
  while (frozen > 0 && begin < end) {
    const auto extents = content.read()->extents.list(id, begin, end, kExtentsPerLook);
    for (const store::Extent& extent : extents) {
      count += number(extent.born) <= frozen ? 1 : 0;
    }
    begin = extents.size() < kExtentsPerLook ? end : extents.back().end();
  }
  return count;
}

// Removes the extents of a range in steps. If the disk is too full for all of them, it refuses the
// first: an extent that a snapshot sees stays as a dead row, which takes more room.
class Removal {
 public:
  Removal(Content& content, InodeId id, uint64_t begin, uint64_t end, Generation born)
      : content_(content),
        id_(id),
        held_(content.committer().admit_whole_freeing(
            born, count_frozen(content, id, begin, end) * kBytesPerDeadExtent)) {}

  // Runs `step` with the number of extents that it may remove.
  template <typename Step>
  auto take_step(Step step) {
    store::Step admitted = content_.committer().admit_finishing_step(held_);
    return change_content(content_, admitted.room, id_, [&](store::Tables& tables, Inode& inode) {
      const uint64_t retired_before = tables.extents.retired();
      const auto result = step(tables, inode, admitted.items);
      // From here on the batch owes this room.
      held_.spend({(tables.extents.retired() - retired_before) * kBytesPerDeadExtent});
      return result;
    });
  }

 private:
  static constexpr uint64_t kBytesPerDeadExtent = 128;

  Content& content_;
  const InodeId id_;
  store::Room held_;
};

}  // namespace

void truncate(Content& content, Node node, uint64_t size_bytes) {
  require_valid_range(0, size_bytes);
  const SharedLock gate(content.gate);
  const StoredFile file(content.files(), node.writable());
  const bool shrinks = size_bytes < size_of_regular(content, node);
  Removal removal(content, node.inode, size_bytes, store::kEndOfFile,
                  shrinks ? kLive : Committer::kMayFreeNothing);
  for (bool done = false; !done;) {
    done = removal.take_step([&](store::Tables& tables, Inode& inode, size_t extents) {
      return shorten_by_a_step(tables, inode, size_bytes, extents);
    });
  }
}

void allocate(Content& content, Node node, int mode, uint64_t offset, uint64_t length) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  refuse_if((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0, EOPNOTSUPP);
  require_valid_range(offset, length);
  const SharedLock gate(content.gate);
  const StoredFile file(content.files(), node.writable());
  const uint64_t end = offset + length;
  const bool grows = end > size_of_regular(content, node) && (mode & FALLOC_FL_KEEP_SIZE) == 0;
  uint64_t begin = (mode & kZeroing) != 0 ? offset : end;
  Removal removal(content, node.inode, begin, end, Committer::kMayFreeNothing);
  do {
    begin = removal.take_step([&](store::Tables& tables, Inode& inode, size_t extents) {
      const uint64_t reach = punch_a_step(tables, inode, begin, end, extents);
      if (grows && reach == end) {
        inode.size_bytes = inode.last_cut = end;
      }
      return reach;
    });
  } while (begin < end);
}

uint64_t copy_range(Content& content, Node source, uint64_t source_offset, Node target,
                    uint64_t target_offset, uint64_t length) {
  const InodeId target_id = target.writable();
  const InodeId source_id = source.is_live() ? source.inode : target_id;
  content.admit();  // Only here, with no file locked, can it wait for reclaiming.
  const SharedLock gate(content.gate);
  const StoredFile first(content.files(), std::min(source_id, target_id));
  std::optional<StoredFile> second;
  if (source_id != target_id) {
    second.emplace(content.files(), std::max(source_id, target_id));
  }

  const uint64_t source_bytes = size_of_regular(content, source);
  size_of_regular(content, target);
  length = std::min(length, source_bytes - std::min(source_bytes, source_offset));
  require_valid_range(target_offset, length);
  if (source == target && source_offset < target_offset + length &&
      target_offset < source_offset + length) {
    throw Error(EINVAL);
  }
  uint64_t done = 0;
  try {
    while (done < length) {
      store::Room room = content.committer().admit_step({.rows = 2 * kRowsPerStep});
      done += change_content(content, room, target_id, [&](store::Tables& tables, Inode& inode) {
        return share_a_step(tables, source, source_offset + done, inode, target_offset + done,
                            length - done);
      });
    }
  } catch (const Error&) {
    // A failure must mean that nothing was copied. The next call will meet it again.
    if (done == 0 || !content.is_writable()) {
      throw;
    }
  }
  return done;
}

}  // namespace dedupfs::fs
