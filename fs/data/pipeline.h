#pragma once

#include "chunker/chunker.h"
#include "store/base/worker_pool.h"
#include "store/chunks/chunk_cache.h"
#include "store/volume/volume.h"

namespace dedupfs::fs {

// What the data of all files passes through.
struct Pipeline {
  static constexpr size_t kDownloaders = 4;

  Pipeline(store::Volume& target, uint64_t cache_bytes)
      : volume(target),
        chunker(target.format().chunker),
        cache(target.chunk_reader(), cache_bytes),
        fetchers(volume.storage().traits().is_far ? kDownloaders : 1) {}

  // Zeros are not stored: they become a hole, for which the pin is empty.
  store::Pin store_piece(store::Room& room, ByteView bytes) {
    return is_all_zero(bytes) ? store::Pin() : volume.chunk_writer().put(room, bytes);
  }

  // The most that storing these bytes can take, if that many stretches of them may end in a short
  // chunk.
  store::Debt debt_of(uint64_t bytes, uint64_t stretches = 0) const {
    constexpr uint64_t kRowsPerChunk = 12;
    constexpr uint64_t kPackBytesPerChunk = 160;
    const uint64_t chunks = stretches + bytes / chunker.params().min_len;
    return {.data_bytes = bytes + chunks * kPackBytesPerChunk, .rows = chunks * kRowsPerChunk};
  }

  store::LostContent& lost_content() { return volume.catalog().lost_content(); }

  store::Volume& volume;
  const chunker::Chunker chunker;
  store::ChunkCache cache;
  std::atomic<uint64_t> buffer_bytes = 0;  // the memory in all files' dirty runs
  store::WorkerPool pool{store::WorkerPool::default_threads(), store::WorkerPool::Priority::kLow};
  store::WorkerPool fetchers;  // they wait for the storage, far ahead of a reader
};

}  // namespace dedupfs::fs
