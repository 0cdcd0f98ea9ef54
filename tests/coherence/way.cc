#include "tests/coherence/way.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/uio.h>

#include <array>

#include "tests/coherence/queues.h"

namespace dedupfs::coherence {
namespace {

constexpr std::array kCallNames = {"plain",  "vectored", "aio",        "io_uring",
                                   "splice", "sendfile", "copy_range", "mapping"};
constexpr std::array kSyncNames = {"none",      "O_SYNC", "O_DSYNC",   "RWF_SYNC",
                                   "RWF_DSYNC", "fsync",  "fdatasync", "msync"};
constexpr std::array kAccessNames = {"O_RDONLY", "O_WRONLY", "O_RDWR"};

bool goes_with(Call call, Sync sync) {
  switch (sync) {
    case Sync::kRwfSync:
    case Sync::kRwfDsync:
      return call == Call::kVectored || call == Call::kAio || call == Call::kUring;
    case Sync::kOSync:
    case Sync::kODsync:
      return call != Call::kMapping;
    case Sync::kMsync:
      return call == Call::kMapping;
    default:
      return true;
  }
}

void add_open_modes(std::vector<Way>& ways, Call call, Sync sync, int one_way_access) {
  if (call == Call::kUring && !Uring::is_available()) {
    return;
  }
  for (const int access : {one_way_access, O_RDWR}) {
    if (call != Call::kMapping || access != O_WRONLY) {
      ways.push_back({.call = call, .sync = sync, .access = access, .has_o_direct = false});
      ways.push_back({.call = call, .sync = sync, .access = access, .has_o_direct = true});
    }
  }
}

}  // namespace

int Way::open_flags() const {
  return access | (has_o_direct ? O_DIRECT : 0) | (has_o_append ? O_APPEND : 0) |
         (sync == Sync::kOSync ? O_SYNC : 0) | (sync == Sync::kODsync ? O_DSYNC : 0);
}

int Way::rwf_flags() const {
  return (sync == Sync::kRwfSync ? RWF_SYNC : 0) | (sync == Sync::kRwfDsync ? RWF_DSYNC : 0);
}

bool Way::can_append() const { return call == Call::kPlain || goes_with(call, Sync::kRwfSync); }

std::string Way::method() const {
  return fmt::format("{}+{}", kCallNames.at(static_cast<size_t>(call)),
                     kSyncNames.at(static_cast<size_t>(sync)));
}

std::string Way::describe() const {
  return fmt::format("{} on {}{}{}", method(), kAccessNames.at(access),
                     has_o_direct ? "|O_DIRECT" : "", has_o_append ? "|O_APPEND" : "");
}

const std::vector<Way>& ways_to_write() {
  static const std::vector<Way> all = [] {
    std::vector<Way> ways;
    for (size_t call = 0; call < kCallNames.size(); ++call) {
      for (size_t sync = 0; sync < kSyncNames.size(); ++sync) {
        if (goes_with(static_cast<Call>(call), static_cast<Sync>(sync))) {
          add_open_modes(ways, static_cast<Call>(call), static_cast<Sync>(sync), O_WRONLY);
        }
      }
    }
    return ways;
  }();
  return all;
}

const std::vector<Way>& ways_to_read() {
  static const std::vector<Way> all = [] {
    std::vector<Way> ways;
    for (const Call call :
         {Call::kPlain, Call::kAio, Call::kUring, Call::kSplice, Call::kMapping}) {
      add_open_modes(ways, call, Sync::kNone, O_RDONLY);
    }
    return ways;
  }();
  return all;
}

}  // namespace dedupfs::coherence
