#include "store/chunks/read_plan.h"

#include <algorithm>

#include "store/packs/record.h"

namespace dedupfs::store {

Sources locate(const Tables& tables, ChunkId id) {
  const auto locate_one = [&](ChunkId wanted) {
    const Chunk chunk = tables.chunks.get(wanted);
    return Located{chunk, tables.packs.get(chunk.place.pack)};
  };
  Sources sources{.own = locate_one(id)};
  if (sources.own.chunk.is_delta()) {
    sources.base = locate_one(sources.own.chunk.base);
  }
  return sources;
}

std::vector<Sources> locate_all(Catalog& catalog, std::span<const ChunkId> ids) {
  constexpr size_t kChunksPerLook = 64;
  std::vector<Sources> all;
  for (size_t next = 0; next < ids.size();) {
    const Reading tables = catalog.read();
    for (const size_t end = std::min(ids.size(), next + kChunksPerLook); next < end; ++next) {
      runs_without(EIO, [&] { all.push_back(locate(*tables, ids[next])); });
    }
  }
  return all;
}

std::vector<PackSpan> plan_reads(std::span<const Sources> chunks, uint64_t longest_gap) {
  std::vector<const Located*> records;
  for (const Sources& sources : chunks) {
    records.push_back(&sources.own);
    if (sources.base) {
      records.push_back(&*sources.base);
    }
  }
  std::erase_if(records,
                [](const Located* one) { return one->chunk.place.length > 2 * kMaxChunkBytes; });
  std::ranges::sort(records, {}, [](const Located* one) {
    return std::pair(one->pack.id, one->chunk.place.offset);
  });
  std::vector<PackSpan> spans;
  for (const Located* record : records) {
    const Place& place = record->chunk.place;
    if (spans.empty() || spans.back().pack.id != place.pack ||
        place.offset > spans.back().end + longest_gap) {
      spans.push_back({record->pack, place.offset});
    }
    spans.back().end = std::max<uint64_t>(spans.back().end, place.offset + place.length);
    spans.back().is_shared |= record->chunk.refs + record->chunk.dependents > 1;
  }
  return spans;
}

}  // namespace dedupfs::store
