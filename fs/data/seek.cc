#include "fs/data/seek.h"

#include "fs/tree/attributes.h"

namespace dedupfs::fs {
namespace {

uint64_t start_of_block(uint64_t offset) { return offset / kSeekBlockBytes * kSeekBlockBytes; }

// The first block from `block` on that has no extent.
uint64_t next_empty_block(Content& content, Node node, uint64_t block) {
  constexpr size_t kExtentsPerLook = 1024;
  for (bool more = true; more;) {
    const auto extents = content.read()->extents.list(node.inode, block, store::kEndOfFile,
                                                      kExtentsPerLook, node.view);
    for (const store::Extent& extent : extents) {
      if (start_of_block(extent.offset) > block) {
        return block;
      }
      block = start_of_block(extent.end() + kSeekBlockBytes - 1);
    }
    more = !extents.empty();
  }
  return block;
}

}  // namespace

uint64_t seek(Content& content, Node node, uint64_t offset, int whence) {
  refuse_if(whence != SEEK_DATA && whence != SEEK_HOLE, EINVAL);
  if (node.is_live()) {
    content.store(node.inode);
    content.lost_content().require_whole(node.inode);
  }
  const uint64_t size_bytes = size_of_regular(content, node);
  refuse_if(offset >= size_bytes, ENXIO);
  const uint64_t block = start_of_block(offset);
  if (whence == SEEK_HOLE) {
    return std::clamp(next_empty_block(content, node, block), offset, size_bytes);
  }
  const auto next = content.read()->extents.list(node.inode, block, size_bytes, 1, node.view);
  refuse_if(next.empty(), ENXIO);
  return std::max(offset, start_of_block(next.front().offset));
}

}  // namespace dedupfs::fs
