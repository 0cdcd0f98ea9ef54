#pragma once

#include "store/chunks/codec.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {

enum class Forgery { kRaw, kFrame, kFrameWithoutChecksum };

// Gives a file's first chunk a record of other bytes, in which every checksum holds.
inline void forge(TestVolume& volume, std::string_view path, Forgery kind) {
  const store::Chunk chunk = volume.chunks_of(path).at(0);
  Bytes payload(chunk.length, 'x');
  if (kind != Forgery::kRaw) {
    payload = store::compress(payload, {}, 3, chunk.length).value();
  }
  if (kind == Forgery::kFrameWithoutChecksum) {
    payload.at(4) &= ~4;
    payload.resize(payload.size() - 4);
  }
  store::Room room = volume.core().admit({chunk.length});
  volume.core().volume().chunk_writer().replace(
      room, chunk,
      {.address = chunk.address,
       .codec = kind == Forgery::kRaw ? store::Codec::kRaw : store::Codec::kZstd,
       .chunk_length = chunk.length,
       .payload = payload},
      kNoChunk);
  volume.core().volume().seal_and_commit();
}

}  // namespace dedupfs::test
