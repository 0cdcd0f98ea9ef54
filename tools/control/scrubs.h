#pragma once

#include "fs/core.h"
#include "tools/control/protocol.h"

namespace dedupfs::tools {

// Runs a volume's scrubs one at a time, and tells of the running one and the last. Any thread may
// call.
class Scrubs {
 public:
  // `scrub` returns its own fields of the reply. With write access the summary outlasts the mount.
  using Scrub = std::function<Json(store::Findings&, store::Progress&)>;
  Json run(fs::Core& core, store::Access access, store::Progress& progress, const Scrub& scrub);

  Json status(fs::Core& core);

 private:
  class Watch;

  Mutex turn_{Rank::kScrub};
  Mutex mutex_{Rank::kLeaf};
  const Watch* running_ GUARDED_BY(mutex_) = nullptr;
  std::optional<store::ScrubSummary> last_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::tools
