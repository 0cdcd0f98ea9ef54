#pragma once

#include <string>

#include "store/disk/descriptor.h"

namespace dedupfs::fs::fuse {

// Collects standard error while it lives, since that is the only place where libfuse and
// fusermount3 say why they failed.
class CapturedErrors {
 public:
  CapturedErrors();
  ~CapturedErrors();

  // The first line so far.
  std::string line() const;

 private:
  store::Descriptor original_;
  store::Descriptor captured_;
};

}  // namespace dedupfs::fs::fuse
