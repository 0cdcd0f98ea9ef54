#include "store/packs/pack_streams.h"

#include <algorithm>

namespace dedupfs::store {
namespace {

constexpr size_t kMostStreams = 512;

// A disk reads about 1.5 MiB in the time of a seek.
constexpr uint64_t kLongestStep = 3 * kMiB / 2;
constexpr uint64_t kLeastAhead = 4 * kMiB;
constexpr uint64_t kMostAhead = 16 * kMiB;

}  // namespace

// One that starts again is a new stream, since the kernel may have dropped what it read.
PackStreams::Range PackStreams::widen(PackId pack, Range needed) {
  const Lock lock(mutex_);
  const auto stream = std::ranges::find_if(newest_first_, [&](const Stream& one) {
    return one.pack == pack && needed.begin >= one.asked.begin &&
           needed.begin + kLongestStep >= one.needed_until &&
           needed.begin <= one.asked.end + kLongestStep;
  });
  if (stream == newest_first_.end()) {
    newest_first_.resize(std::min(newest_first_.size(), kMostStreams - 1));
    newest_first_.push_front({pack, needed, needed.end});
    return needed;
  }
  newest_first_.splice(newest_first_.begin(), newest_first_, stream);
  stream->needed_until = std::max(stream->needed_until, needed.end);
  const uint64_t begin = stream->asked.end;
  if (needed.end > begin) {
    stream->asked.end =
        needed.end + std::clamp(2 * (needed.end - stream->asked.begin), kLeastAhead, kMostAhead);
  }
  return {begin, stream->asked.end};
}

}  // namespace dedupfs::store
