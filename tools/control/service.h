#pragma once

#include "fs/filesystem.h"
#include "tools/control/calls.h"

namespace dedupfs::tools {

// Answers requests about an open volume: in the daemon for a mount, and in the command itself for
// an unmounted STORE.
class Service {
 public:
  explicit Service(fs::Filesystem& filesystem);

  Calls& calls() { return calls_; }

  // One whole request. Failures, those of its form too, become replies. Any thread may call.
  std::string answer(std::string_view request, const fs::fuse::KernelHooks& kernel,
                     store::Progress& progress);

 private:
  fs::Filesystem& filesystem_;
  std::mutex scrub_mutex_;
  Calls calls_;
};

}  // namespace dedupfs::tools
