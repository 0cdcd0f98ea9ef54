#include "store/chunks/chunk_writer.h"

#include "store/little_endian.h"

namespace dedupfs::store {

Pin ChunkWriter::put(ByteView bytes) {
  Chunk chunk{.address = sha256(bytes), .length = static_cast<uint32_t>(bytes.size())};
  const Claims::Claim claim(addresses_, {load_le<uint64_t>(chunk.address)});
  Pin known;
  {
    const Transaction transaction = catalog_.write();
    if (const std::optional<Chunk> found = transaction->chunks.find(chunk.address)) {
      chunk = *found;
      known = Pin(pins_, chunk.id);
    } else {
      chunk.id = transaction->chunks.new_id();
    }
  }
  if (!known) {
    return add(chunk, bytes);
  }
  if (!reader_.is_intact(chunk.id)) {
    heal(chunk, bytes);
  }
  return known;
}

bool ChunkWriter::replace(const Chunk& chunk, Record record, ChunkId base,
                          const std::optional<chunker::Sketch>& sketch) {
  record.id = chunk.id;
  bool replaced = false;
  packs_.append(record, [&](Tables& tables, const Place& place) {
    const std::optional<Chunk> now = tables.chunks.find(chunk.id);
    replaced = now && now->place == chunk.place;
    if (replaced) {
      tables.chunks.relocate(chunk.id, place, base);
    }
    if (replaced && sketch) {
      tables.sketches.insert(chunk.id, *sketch);
    }
  });
  return replaced;
}

std::optional<chunker::Sketch> ChunkWriter::sketch_of(ByteView bytes) const {
  return takes_deltas_ ? chunker::sketch(bytes) : std::nullopt;
}

void ChunkWriter::heal(const Chunk& chunk, ByteView bytes) {
  const Encoding encoding = encoder_.full(bytes);
  packs_.append(encoding.record(chunk, bytes), [&](Tables& tables, const Place& place) {
    tables.chunks.relocate(chunk.id, place, kNoChunk);
  });
}

Pin ChunkWriter::add(Chunk chunk, ByteView bytes) {
  const std::optional<chunker::Sketch> sketch = sketch_of(bytes);
  std::optional<Claims::Claim> claim;
  std::optional<Base> base;
  if (sketch) {
    claim.emplace(sketches_, std::vector<uint64_t>(sketch->begin(), sketch->end()));
    base = find_base(*sketch);
  }
  Encoding encoding;
  if (base) {
    // Those who wait for this chunk can use the same base.
    claim.reset();
    encoding = encoder_.next_version(bytes, base->chunk, base->bytes);
    chunk.base = encoding.codec == Codec::kDelta ? base->chunk.id : kNoChunk;
  } else {
    encoding = encoder_.full(bytes);
  }

  Pin pin(pins_, chunk.id);
  packs_.append(encoding.record(chunk, bytes), [&](Tables& tables, const Place& place) {
    chunk.place = place;
    tables.chunks.insert(chunk);
    if (sketch && !chunk.is_delta()) {
      tables.sketches.insert(chunk.id, *sketch);
    }
  });
  return pin;
}

std::optional<ChunkWriter::Base> ChunkWriter::find_base(const chunker::Sketch& sketch) {
  std::optional<Base> base;
  {
    const Transaction transaction = catalog_.read();
    for (const ChunkId id : transaction->sketches.similar_to(sketch)) {
      // A delta against garbage would keep it, and take more room than a full chunk.
      const std::optional<Chunk> chunk = transaction->chunks.find(id);
      if (chunk && !chunk->is_delta() && (chunk->is_needed() || pins_.holds(id))) {
        base = Base{*chunk, Pin(pins_, id)};
        break;
      }
    }
  }
  try {
    if (base) {
      base->bytes = reader_.read_base(base->chunk.id);
    }
    return base;
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace dedupfs::store
