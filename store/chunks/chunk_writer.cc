#include "store/chunks/chunk_writer.h"

#include <cassert>

#include "store/base/little_endian.h"

namespace dedupfs::store {

Pin ChunkWriter::put(Room& room, ByteView bytes) {
  Chunk chunk{.address = sha256(bytes), .length = static_cast<uint32_t>(bytes.size())};
  const Claims::Claim claim(addresses_, {load_le<uint64_t>(chunk.address)});
  Pin known;
  {
    const Transaction transaction = catalog_.write(room);
    if (const std::optional<Chunk> found = transaction->chunks.find(chunk.address)) {
      chunk = *found;
      known = Pin(pins_, chunk.id);
    } else {
      chunk.id = transaction->chunks.new_id();
    }
  }
  if (!known) {
    return add(room, chunk, bytes);
  }
  if (!reader_.is_intact(chunk.id)) {
    const PackWriter::Appended healed(packs_, room,
                                      encode_record(encoder_.full(bytes).record(chunk, bytes)));
    healed->chunks.relocate(chunk.id, healed.place(), kNoChunk);
  }
  return known;
}

bool ChunkWriter::replace(Room& room, const Chunk& chunk, Record record, ChunkId base,
                          const std::optional<chunker::Sketch>& sketch) {
  assert((record.codec == Codec::kDelta) == (base != kNoChunk) && base != chunk.id);
  record.id = chunk.id;
  const PackWriter::Appended appended(packs_, room, encode_record(record));
  const std::optional<Chunk> now = appended->chunks.find(chunk.id);
  if (!now || now->place != chunk.place) {
    return false;
  }
  appended->chunks.relocate(chunk.id, appended.place(), base);
  if (sketch) {
    appended->sketches.insert(chunk.id, *sketch);
  }
  return true;
}

std::optional<chunker::Sketch> ChunkWriter::sketch_of(ByteView bytes) const {
  return takes_deltas_ ? chunker::sketch(bytes) : std::nullopt;
}

Pin ChunkWriter::add(Room& room, Chunk chunk, ByteView bytes) {
  const std::optional<chunker::Sketch> sketch = sketch_of(bytes);
  std::optional<Claims::Claim> claim;
  std::optional<Base> base;
  if (sketch) {
    claim.emplace(sketches_, std::vector<uint64_t>(sketch->begin(), sketch->end()));
    base = find_base(*sketch);
  }
  Encoding encoding;
  if (base) {
    assert(!base->chunk.is_delta() && pins_.holds(base->chunk.id));
    // Those who wait for this chunk can use the same base.
    claim.reset();
    encoding = encoder_.next_version(bytes, base->chunk, base->bytes);
    chunk.base = encoding.codec == Codec::kDelta ? base->chunk.id : kNoChunk;
  } else {
    encoding = encoder_.full(bytes);
  }

  Pin pin(pins_, chunk.id);
  const PackWriter::Appended appended(packs_, room, encode_record(encoding.record(chunk, bytes)));
  chunk.place = appended.place();
  appended->chunks.insert(chunk);
  if (sketch && !chunk.is_delta()) {
    appended->sketches.insert(chunk.id, *sketch);
  }
  return pin;
}

std::optional<ChunkWriter::Base> ChunkWriter::find_base(const chunker::Sketch& sketch) {
  std::optional<Base> base;
  {
    const Reading tables = catalog_.read();
    for (const ChunkId id : tables->sketches.similar_to(sketch)) {
      // A delta against garbage would keep it, and take more room than a full chunk.
      const std::optional<Chunk> chunk = tables->chunks.find(id);
      if (chunk && !chunk->is_delta() && (chunk->is_needed() || pins_.holds(id))) {
        base = Base{*chunk, Pin(pins_, id)};
        break;
      }
    }
  }
  try {
    if (std::optional<Bytes> bytes = base ? reader_.read_base(base->chunk.id) : std::nullopt) {
      base->bytes = *std::move(bytes);
      return base;
    }
  } catch (const Error&) {
    return std::nullopt;
  }
  return std::nullopt;
}

}  // namespace dedupfs::store
