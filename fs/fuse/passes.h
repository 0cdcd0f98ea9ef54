#pragma once

#include <list>

#include "fs/fuse/control.h"
#include "store/base/mutex.h"

namespace dedupfs::fs::fuse {

// Whether it is root or the volume's owner.
bool may_control(const Caller& caller);

// The passes whose requests have yet to come. Any thread may call.
class Passes {
 public:
  void add(std::string_view token, Node node, store::Access access);

  // An unknown token has a pass that allows nothing.
  Pass take(std::string_view token);

 private:
  using Entries = std::list<std::pair<std::string, Pass>>;

  Entries::iterator find(std::string_view token) REQUIRES(mutex_);

  Mutex mutex_{Rank::kLeaf};
  Entries newest_first_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::fs::fuse
