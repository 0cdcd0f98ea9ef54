#include "store/chunks/chunk_writer.h"

#include "store/chunks/codec.h"

namespace dedupfs::store {

Pin ChunkWriter::put(ByteView bytes) {
  Record record{.address = sha256(bytes),
                .chunk_length = static_cast<uint32_t>(bytes.size()),
                .payload = bytes};
  Pin known = find(record.address);
  if (known && reader_.is_intact(known.chunk())) {
    return known;
  }
  std::optional<Bytes> frame;
  if (format_.zstd_level > 0) {
    frame = compress(bytes, {}, format_.zstd_level, bytes.size() - bytes.size() / 32 - 1);
  }
  if (frame) {
    record.codec = Codec::kZstd;
    record.payload = *frame;
  }
  return append(record, static_cast<bool>(known));
}

Pin ChunkWriter::find(const Digest& address) {
  const Transaction transaction = catalog_.read();
  const std::optional<Chunk> chunk = transaction->chunks.find(address);
  return chunk ? Pin(pins_, chunk->id) : Pin();
}

Pin ChunkWriter::append(const Record& record, bool healing) {
  Pin pin;
  packs_.append(record, [&](Tables& tables, const Place& place) {
    std::optional<Chunk> chunk = tables.chunks.find(record.address);
    if (!chunk) {
      chunk = Chunk{.address = record.address, .length = record.chunk_length, .place = place};
      tables.chunks.insert(*chunk);
    } else if (healing) {
      tables.chunks.relocate(chunk->id, place, kNoChunk);
    }
    pin = Pin(pins_, chunk->id);
  });
  return pin;
}

}  // namespace dedupfs::store
