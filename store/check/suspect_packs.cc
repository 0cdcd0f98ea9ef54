#include "store/check/suspect_packs.h"

#include "store/base/mutex.h"
#include "store/base/worker_pool.h"

namespace dedupfs::store {
namespace {

constexpr size_t kDeltasPerList = 256;
constexpr size_t kThreadsWaitingForDisk = 2;

class SuspectSearch {
 public:
  SuspectSearch(Volume& volume, Findings& findings)
      : volume_(volume),
        findings_(findings),
        total_bytes_(volume.catalog().read()->counters.totals.stored_bytes) {}

  SuspectPacks run() {
    WorkerPool(WorkerPool::default_threads() + kThreadsWaitingForDisk)
        .repeat_on_each_thread([this] {
          const std::optional<Chunk> chunk = next_full_chunk();
          if (chunk) {
            check_with_deltas(*chunk);
          }
          return chunk.has_value();
        });
    const Lock lock(mutex_);
    return std::move(suspects_);
  }

 private:
  struct Attempt {
    Bytes bytes;
    std::optional<std::string> failure;
  };

  // In the order of their records.
  std::optional<Chunk> next_full_chunk() {
    const Lock lock(mutex_);
    while (next_ == chunks_.size()) {
      const Reading tables = volume_.catalog().read();
      const std::optional<Pack> pack = tables->packs.next(pack_);
      if (!pack) {
        return std::nullopt;
      }
      pack_ = pack->id;
      chunks_ = tables->chunks.in_pack(pack_);
      std::erase_if(chunks_,
                    [](const Chunk& chunk) { return chunk.is_delta() || !chunk.is_needed(); });
      next_ = 0;
    }
    return chunks_[next_++];
  }

  void check_with_deltas(const Chunk& base) {
    const Attempt attempt = check(base, {});
    ChunkId after = kNoChunk;
    for (bool more = base.dependents > 0; more;) {
      const std::vector<Chunk> deltas =
          volume_.catalog().read()->chunks.used_deltas(base.id, kDeltasPerList, after);
      for (const Chunk& delta : deltas) {
        check(delta, attempt);
        after = delta.id;
      }
      more = deltas.size() == kDeltasPerList;
    }
  }

  Attempt check(const Chunk& chunk, const Attempt& base) {
    Attempt attempt{.failure = base.failure};
    try {
      if (!attempt.failure) {
        attempt.bytes = volume_.chunk_reader().read_against(chunk, base.bytes);
      }
    } catch (const Damage& damage) {
      attempt.failure = damage.what();
    }
    const Lock lock(mutex_);
    if (attempt.failure) {
      suspects_.try_emplace(chunk.place.pack, *attempt.failure);
    }
    findings_.progress(done_bytes_ += chunk.place.length, total_bytes_);
    return attempt;
  }

  Volume& volume_;
  Findings& findings_;
  const uint64_t total_bytes_;

  Mutex mutex_{Rank::kSearch};
  PackId pack_ GUARDED_BY(mutex_){};
  std::vector<Chunk> chunks_ GUARDED_BY(mutex_);
  size_t next_ GUARDED_BY(mutex_) = 0;
  uint64_t done_bytes_ GUARDED_BY(mutex_) = 0;
  SuspectPacks suspects_ GUARDED_BY(mutex_);
};

}  // namespace

SuspectPacks find_suspect_packs(Volume& volume, Findings& findings) {
  return SuspectSearch(volume, findings).run();
}

}  // namespace dedupfs::store
