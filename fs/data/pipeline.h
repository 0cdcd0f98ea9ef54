#pragma once

#include "chunker/chunker.h"
#include "fs/data/backlog.h"
#include "store/volume.h"
#include "store/worker_pool.h"

namespace dedupfs::fs {

// What the data of all files passes through.
struct Pipeline {
  static constexpr size_t kDownloaders = 4;

  explicit Pipeline(store::Volume& target) : volume(target), chunker(target.format().chunker) {
    volume.set_backlog([this] { return debt(); });
    if (volume.remote() != nullptr) {
      downloaders.emplace(kDownloaders);
    }
  }
  ~Pipeline() { volume.set_backlog(nullptr); }

  // Zeros are not stored: they become a hole, for which the pin is empty.
  store::Pin store_piece(ByteView bytes) {
    return is_all_zero(bytes) ? store::Pin() : volume.chunk_writer().put(bytes);
  }

  // The most that storing the backlog can take.
  store::Debt debt() const {
    constexpr uint64_t kRowsPerChunk = 12;
    constexpr uint64_t kPackBytesPerChunk = 160;
    const uint64_t bytes = backlog.data_bytes.total();
    const uint64_t chunks = backlog.pieces.total() + bytes / chunker.params().min_len;
    return {.data_bytes = bytes + chunks * kPackBytesPerChunk + backlog.catalog_bytes.total(),
            .rows = chunks * kRowsPerChunk + backlog.rows.total()};
  }

  store::Volume& volume;
  const chunker::Chunker chunker;
  Backlog backlog;
  store::WorkerPool pool{store::WorkerPool::default_threads(), store::WorkerPool::Priority::kLow};
  std::optional<store::WorkerPool> downloaders;  // for reading ahead in a bucket
};

}  // namespace dedupfs::fs
