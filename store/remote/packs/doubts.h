#pragma once

#include <array>
#include <set>

#include "store/base/mutex.h"
#include "store/packs/pack_storage.h"

namespace dedupfs::store {

// The packs that a checkpoint must try, whatever a listing says of them. They are kept in
// STORE/doubts, since that checkpoint may be another mount's. Any thread may call.
class Doubts {
 public:
  enum Kind {
    kSharedUnread,  // new data relies on it, and its original was not read for that
    kFailed         // a download of it has failed, and none of all of it has succeeded since
  };

  explicit Doubts(const LocalDisk& local);

  void note(Kind kind, PackId pack);
  void forget(Kind kind, PackId pack);
  bool has(Kind kind, PackId pack);
  std::set<PackId> all(Kind kind);

  // Durable on return. One thread at a time may call it.
  void save();

 private:
  using Packs = std::array<std::set<PackId>, 2>;

  Disk& disk_;
  const Path path_;

  Mutex mutex_{Rank::kLeaf};
  Packs packs_ GUARDED_BY(mutex_);
  uint64_t changes_ GUARDED_BY(mutex_) = 0;
  uint64_t saved_changes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::store
