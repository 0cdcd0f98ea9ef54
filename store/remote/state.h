#pragma once

#include "store/disk/layout.h"
#include "store/objects/location.h"
#include "store/remote/names.h"
#include "store/remote/wrapped_key.h"

namespace dedupfs::store {

// A copy of the catalog that is whole in the bucket, as is every pack that it names.
struct BucketCopy {
  static constexpr uint64_t kPartBytes = 16 * kMiB;

  bool operator==(const BucketCopy&) const = default;

  uint64_t parts() const { return (size_bytes + kPartBytes - 1) / kPartBytes; }
  uint64_t part_bytes(uint64_t part) const {
    return std::min(kPartBytes, size_bytes - part * kPartBytes);
  }

  Stamp stamp;
  int64_t commit = 0;
  int64_t taken_s = 0;
  uint64_t size_bytes = 0;
};

// What a STORE knows of its bucket: the content of remote.json.
struct RemoteState {
  bool operator==(const RemoteState&) const = default;

  bool keeps(const Stamp& copy) const;
  bool has_damaged(const Stamp& copy) const;

  Location location;
  std::optional<WrappedKey> key;   // none if the bucket is not encrypted
  Stamp last_stamp;                // nothing higher is of this STORE's making
  std::vector<BucketCopy> copies;  // the kept ones, newest first
  bool is_released = false;        // unmounted, with everything in the bucket
  bool is_superseded = false;      // by another owner, when the log was last read
  bool is_ahead = false;           // of a bucket that had lost entries, at that time

  // The highest entry of its own that it has seen in the log, and those that it has sent since. The
  // first release kept neither.
  std::optional<Stamp> confirmed;
  std::vector<Stamp> unconfirmed;

  std::vector<Stamp> damaged_copies;  // of the kept ones, which stay until they are replaced
};

// Falls back on the spare in backup/.
RemoteState read_remote_state(Disk& disk, const Layout& layout);

// Durable on return.
void write_remote_state(Disk& disk, const Layout& layout, const RemoteState& state);

}  // namespace dedupfs::store
