#pragma once

#include <list>

#include "store/base/bytes.h"
#include "store/base/ids.h"
#include "store/base/mutex.h"

namespace dedupfs::store {

// Decides how much of a pack to have the disk read at once. A file that has been written in many
// versions lies in as many places, and a restore goes forward in each. A spinning disk keeps up
// only if each seek is followed by a long read, while one that is read at random gains nothing by
// that. So a read grows with the run that it continues. Any thread may call.
class PackStreams {
 public:
  struct Range {
    uint64_t begin;
    uint64_t end;
  };

  // What to read for a range that will be needed soon. It is empty if that has been asked for.
  Range widen(PackId pack, Range needed);

 private:
  struct Stream {
    PackId pack;
    Range asked;
    uint64_t needed_until;
  };

  Mutex mutex_{Rank::kLeaf};
  std::list<Stream> newest_first_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
