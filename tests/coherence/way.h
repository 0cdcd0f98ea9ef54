#pragma once

#include <string>
#include <vector>

namespace dedupfs::coherence {

enum class Call { kPlain, kVectored, kAio, kUring, kSplice, kSendfile, kCopyRange, kMapping };

enum class Sync { kNone, kOSync, kODsync, kRwfSync, kRwfDsync, kFsync, kFdatasync, kMsync };

// One way to open a file and then read or write it.
struct Way {
  Call call = Call::kPlain;
  Sync sync = Sync::kNone;
  int access = 0;
  bool has_o_direct = false;
  bool has_o_append = false;

  int open_flags() const;
  int rwf_flags() const;
  bool can_append() const;

  // Such as "aio+O_DSYNC": all but the open mode.
  std::string method() const;
  std::string describe() const;
};

// Every combination that Linux has, less io_uring's where that is turned off. None has O_APPEND.
const std::vector<Way>& ways_to_write();
const std::vector<Way>& ways_to_read();

}  // namespace dedupfs::coherence
