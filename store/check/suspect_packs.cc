#include "store/check/suspect_packs.h"

#include "store/worker_pool.h"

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
    return std::move(suspects_);
  }

 private:
  struct Reading {
    Bytes bytes;
    std::optional<std::string> failure;
  };

  // In the order of their records.
  std::optional<Chunk> next_full_chunk() {
    const std::lock_guard lock(mutex_);
    while (next_ == chunks_.size()) {
      const Transaction transaction = volume_.catalog().read();
      const std::optional<Pack> pack = transaction->packs.next(pack_);
      if (!pack) {
        return std::nullopt;
      }
      pack_ = pack->id;
      chunks_ = transaction->chunks.in_pack(pack_);
      std::erase_if(chunks_,
                    [](const Chunk& chunk) { return chunk.is_delta() || !chunk.is_needed(); });
      next_ = 0;
    }
    return chunks_[next_++];
  }

  void check_with_deltas(const Chunk& base) {
    const Reading reading = check(base, {});
    ChunkId after = kNoChunk;
    for (bool more = base.dependents > 0; more;) {
      const std::vector<Chunk> deltas =
          volume_.catalog().read()->chunks.used_deltas(base.id, kDeltasPerList, after);
      for (const Chunk& delta : deltas) {
        check(delta, reading);
        after = delta.id;
      }
      more = deltas.size() == kDeltasPerList;
    }
  }

  Reading check(const Chunk& chunk, const Reading& base) {
    Reading reading{.failure = base.failure};
    try {
      if (!reading.failure) {
        reading.bytes = volume_.chunk_reader().read_against(chunk, base.bytes);
      }
    } catch (const Damage& damage) {
      reading.failure = damage.what();
    }
    const std::lock_guard lock(mutex_);
    if (reading.failure) {
      suspects_.try_emplace(chunk.place.pack, *reading.failure);
    }
    findings_.progress(done_bytes_ += chunk.place.length, total_bytes_);
    return reading;
  }

  Volume& volume_;
  Findings& findings_;
  const uint64_t total_bytes_;

  std::mutex mutex_;
  PackId pack_{};
  std::vector<Chunk> chunks_;
  size_t next_ = 0;
  uint64_t done_bytes_ = 0;
  SuspectPacks suspects_;
};

}  // namespace

SuspectPacks find_suspect_packs(Volume& volume, Findings& findings) {
  return SuspectSearch(volume, findings).run();
}

}  // namespace dedupfs::store
