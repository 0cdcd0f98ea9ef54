#pragma once

#include "fs/filesystem.h"
#include "fs/fuse/control.h"
#include "tools/control/protocol.h"

namespace dedupfs::tools {

// Answers requests about an open volume: in the daemon for a mount, and in the command itself for
// an unmounted STORE. Any thread may call.
class Service {
 public:
  explicit Service(fs::Filesystem& filesystem) : filesystem_(filesystem) {}

  // Failures, those of the request's form too, become replies.
  std::string answer(const fs::fuse::ControlCall& call);

 private:
  Json dispatch(const fs::fuse::ControlCall& call, const Json& request);
  Json statistics();

  fs::Filesystem& filesystem_;
};

}  // namespace dedupfs::tools
