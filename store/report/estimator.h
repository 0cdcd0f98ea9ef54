#pragma once

#include "chunker/chunker.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"
#include "store/base/worker_pool.h"
#include "store/catalog/sketch_table.h"
#include "store/chunks/claims.h"
#include "store/chunks/encoder.h"
#include "store/format/format.h"
#include "store/report/statistics.h"

namespace dedupfs::store {

// Predicts what ordinary files would take in a volume, by cutting and encoding them as it would
// and keeping only the sizes. A base is read again from the file it came from. The index lies in a
// scratch database, so memory stays bounded.
class Estimator {
 public:
  explicit Estimator(const Format& format);

  // Every name is added, and every inode once.
  void add_name(size_t name_bytes);
  void add_inode(uint32_t mode, size_t target_bytes);

  // Throws if the file cannot be read; what was read of it still counts.
  void add_content(const Path& path, Progress& progress);

  Statistics finish();

 private:
  struct Origin {
    int64_t file = 0;
    uint64_t offset = 0;
  };

  void add_stretch(const File& file, Origin origin, uint64_t end, Progress& progress);
  void add_chunk(ByteView bytes, Origin origin);
  std::optional<Chunk> find_base(const chunker::Sketch& sketch, Bytes& bytes);
  void note_chunk(const Chunk& chunk, Origin origin, const std::optional<chunker::Sketch>& sketch);

  const Format format_;
  const chunker::Chunker chunker_{format_.chunker};
  Encoder encoder_{format_.zstd_level};
  Claims similar_{Rank::kSketch};
  uint64_t row_bytes_ = 0;

  Mutex mutex_{Rank::kLeaf};
  Database scratch_ GUARDED_BY(mutex_);
  Counters counters_ GUARDED_BY(mutex_);
  uint64_t extents_ GUARDED_BY(mutex_) = 0;
  uint64_t sketched_ GUARDED_BY(mutex_) = 0;
  std::exception_ptr failure_ GUARDED_BY(mutex_);

  WorkerPool pool_;
};

}  // namespace dedupfs::store
