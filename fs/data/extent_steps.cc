#include "fs/data/extent_steps.h"

#include <algorithm>

namespace dedupfs::fs {
namespace {

// How far toward `end` one step's list of extents is complete.
uint64_t reach_of(const std::vector<store::Extent>& extents, uint64_t end, size_t limit) {
  return extents.size() < limit ? end : std::min(end, extents.back().end());
}

}  // namespace

bool shorten_by_a_step(store::Tables& tables, Inode& inode, uint64_t size_bytes, size_t extents) {
  const uint64_t end = std::max(size_bytes, tables.extents.start_of_last(inode.id, extents));
  tables.extents.punch(inode, end, store::kEndOfFile);
  if (end > inode.size_bytes || end < inode.last_cut) {
    inode.last_cut = end;
  }
  inode.size_bytes = end;
  return end == size_bytes;
}

uint64_t punch_a_step(store::Tables& tables, Inode& inode, uint64_t begin, uint64_t end,
                      size_t extents) {
  const uint64_t reach = reach_of(tables.extents.list(inode.id, begin, end, extents), end, extents);
  tables.extents.punch(inode, begin, reach);
  return reach;
}

uint64_t share_a_step(store::Tables& tables, Node source, uint64_t source_offset, Inode& target,
                      uint64_t target_offset, uint64_t length) {
  const uint64_t wanted_end = source_offset + length;
  const std::vector<store::Extent> extents =
      tables.extents.list(source.inode, source_offset, wanted_end, kExtentsPerStep, source.view);
  length = reach_of(extents, wanted_end, kExtentsPerStep) - source_offset;
  length = punch_a_step(tables, target, target_offset, target_offset + length, kExtentsPerStep) -
           target_offset;

  uint64_t last_cut = target_offset + length;
  for (const store::Extent& extent : extents) {
    if (extent.offset < source_offset + length) {
      store::Extent copy = extent.clipped(source_offset, source_offset + length);
      copy.offset = copy.offset - source_offset + target_offset;
      tables.extents.insert(target, copy);
      last_cut = copy.end() == target_offset + length ? copy.offset : last_cut;
    }
  }
  if (target_offset + length >= target.size_bytes) {
    target.size_bytes = target_offset + length;
    target.last_cut = last_cut;
  }
  return length;
}

}  // namespace dedupfs::fs
