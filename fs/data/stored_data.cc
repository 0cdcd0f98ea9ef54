#include "fs/data/stored_data.h"

#include <fmt/core.h>

namespace dedupfs::fs {

ReadResult::ReadResult(Bytes bytes) {
  const auto owner = std::make_shared<const Bytes>(std::move(bytes));
  add(owner, *owner);
}

void ReadResult::add(store::SharedBytes owner, ByteView piece) {
  owners_.push_back(std::move(owner));
  pieces_.push_back(piece);
}

void ReadResult::add_zeros(uint64_t length) {
  static const Bytes zeros(128 * kKiB);
  while (length > 0) {
    pieces_.push_back(ByteView(zeros).first(std::min<uint64_t>(length, zeros.size())));
    length -= pieces_.back().size();
  }
}

uint64_t ReadResult::size() const {
  uint64_t bytes = 0;
  for (const ByteView piece : pieces_) {
    bytes += piece.size();
  }
  return bytes;
}

Bytes ReadResult::joined() const {
  Bytes bytes;
  for (const ByteView piece : pieces_) {
    append(bytes, piece);
  }
  return bytes;
}

std::optional<ReadResult> read_stored(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end,
                                      store::Reach reach) {
  const std::vector<store::Extent> extents =
      pipeline.volume.catalog().read()->extents.list(node.inode, begin, end, SIZE_MAX, node.view);
  ReadResult result;
  uint64_t position = begin;
  for (const store::Extent& whole : extents) {
    const store::Extent extent = whole.clipped(begin, end);
    store::SharedBytes chunk = pipeline.cache.get(extent.chunk, reach);
    if (!chunk) {
      return std::nullopt;
    }
    if (extent.offset < position || extent.chunk_offset + extent.length > chunk->size()) {
      throw Damage(fmt::format("inode {} has a damaged extent at offset {}", number(node.inode),
                               whole.offset));
    }
    result.add_zeros(extent.offset - position);
    const ByteView piece = ByteView(*chunk).subspan(extent.chunk_offset, extent.length);
    if (piece.size() < chunk->size() / 8) {
      // Else a read of a fragmented range could hold hundreds of chunks beyond the cache's bound.
      chunk = std::make_shared<const Bytes>(piece.begin(), piece.end());
      result.add(chunk, *chunk);
    } else {
      result.add(chunk, piece);
    }
    position = extent.end();
  }
  result.add_zeros(end - position);
  return result;
}

void fetch_stored(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end) {
  constexpr size_t kExtentsPerStep = 512;
  for (bool more = true; more && begin < end;) {
    const std::vector<store::Extent> extents = pipeline.volume.catalog().read()->extents.list(
        node.inode, begin, end, kExtentsPerStep, node.view);
    std::vector<ChunkId> chunks;
    for (const store::Extent& extent : extents) {
      chunks.push_back(extent.chunk);
      begin = extent.end();
    }
    pipeline.volume.chunk_reader().fetch(chunks);
    more = extents.size() == kExtentsPerStep;
  }
}

}  // namespace dedupfs::fs
