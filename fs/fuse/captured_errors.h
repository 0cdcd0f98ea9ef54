#pragma once

#include <string>

#include "store/disk/descriptor.h"

namespace dedupfs::fs::fuse {

// Collects standard error while it lives, since that is the only place where libfuse and
// fusermount3 say why they failed.
class CapturedErrors {
 public:
  // A child is to be given `fd`. This process keeps its own, to which other threads may be logging.
  enum class Of { kThisProcess, kChild };

  explicit CapturedErrors(Of whose = Of::kThisProcess);
  ~CapturedErrors();

  int fd() const { return captured_.get(); }

  // The first line so far.
  std::string line() const;

 private:
  store::Descriptor original_;
  store::Descriptor captured_;
};

}  // namespace dedupfs::fs::fuse
