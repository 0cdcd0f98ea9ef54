#pragma once

#include "fs/filesystem.h"
#include "store/base/mutex.h"
#include "tools/control/calls.h"
#include "tools/control/scrubs.h"

namespace dedupfs::tools {

// Answers requests about an open volume: in the daemon for a mount, and in the command itself for
// an unmounted STORE.
class Service {
 public:
  // Brings the daemon into line with its mount's options, as this process or that one sees them.
  using FollowMount = std::function<void(pid_t caller)>;

  explicit Service(
      fs::Filesystem& filesystem, FollowMount follow_mount = [](pid_t) {});

  Calls& calls() { return calls_; }

  // One whole request. Failures, those of its form too, become replies. Any thread may call.
  std::string answer(const fs::fuse::ControlCall& call, store::Progress& progress,
                     Streams& streams);

  // Cancels the running requests, and has new ones wait until `work` is done.
  void run_alone(const std::function<void()>& work);

 private:
  Json dispatch(const Json& fields, const fs::fuse::ControlCall& call, store::Progress& progress,
                Streams& streams);

  fs::Filesystem& filesystem_;
  const FollowMount follow_mount_;
  std::atomic<int> waiting_alone_ = 0;
  SharedMutex gate_{Rank::kCommands};
  Scrubs scrubs_;
  Calls calls_;
};

}  // namespace dedupfs::tools
