#pragma once

#include <future>

#include "store/base/mutex.h"
#include "store/remote/names.h"
#include "store/remote/packs/piece_cache.h"
#include "store/remote/vault.h"

namespace dedupfs::store {

// Brings ranges of packs from the bucket, on the caller's thread. Any thread may call.
class Downloads {
 public:
  Downloads(Vault& vault, PieceCache& cache) : vault_(vault), cache_(cache) {}

  // Brings what the cache lacks of a range into it, sharing what other threads are bringing. What
  // is missing or altered stays out.
  void fetch(const Pack& pack, uint64_t begin, uint64_t end);

  // Passes the cache by. None if the object is missing. Throws Damage if it has been altered there.
  std::optional<Bytes> read_original(const Pack& pack, uint64_t begin, uint64_t end);

  // What is wrong with the pack's object, if anything. If it `reads_it` and finds it whole, the
  // next reads are served from that download.
  std::optional<std::string> check(const Pack& pack, bool reads_it);

 private:
  using Arrival = std::shared_future<void>;

  uint64_t fetch_first_gap(const Pack& pack, const PackRange& wanted);
  void download(const Pack& pack, const PackRange& range);

  Vault& vault_;
  PieceCache& cache_;

  Mutex mutex_{Rank::kTransfers};
  PieceMap<Arrival> running_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
