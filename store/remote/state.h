#pragma once

#include <set>

#include "store/disk/layout.h"
#include "store/objects/bucket.h"
#include "store/objects/location.h"
#include "store/remote/names.h"
#include "store/remote/wrapped_key.h"

namespace dedupfs::store {

// A full copy of the catalog, or a link of a chain, as the bucket has it.
struct CopyFile {
  static constexpr uint64_t kPartBytes = 16 * kMiB;

  bool operator==(const CopyFile&) const = default;

  uint64_t parts() const { return (size_bytes + kPartBytes - 1) / kPartBytes; }
  uint64_t part_bytes(uint64_t part) const {
    return std::min(kPartBytes, size_bytes - part * kPartBytes);
  }

  Stamp stamp;
  int64_t commit = 0;
  int64_t taken_s = 0;
  uint64_t size_bytes = 0;
  uint64_t id = 0;  // as in backup/; 0 without the feature `catalog_chains`
};

// A state of the catalog that is whole in the bucket, as is every pack that it names. It goes by
// the last file of its chain.
struct BucketCopy : CopyFile {
  static BucketCopy of(std::vector<CopyFile> chain);

  bool operator==(const BucketCopy&) const = default;

  std::vector<CopyFile> files() const;
  bool has_file(const Stamp& file) const;

  std::vector<CopyFile> below;  // from the full copy on
  bool is_salvaged = false;     // from below the kept ones, so it may name packs that are gone
};

// What a mirror's entries have beside a bucket's.
struct MirrorMark {
  bool operator==(const MirrorMark&) const = default;

  std::string id;    // the same in all of them
  int64_t at_s = 0;  // when the volume was in this state
  uint32_t keep_days = 0;
  std::optional<Digest> inventory;  // none until the first run has ended
};

// What a STORE knows of its bucket: the content of remote.json.
struct RemoteState {
  bool operator==(const RemoteState&) const = default;

  // Each once, newest first.
  std::vector<CopyFile> kept_files() const;

  // Of the same file, if it is kept and not damaged, or was on its way.
  std::optional<Stamp> stamp_of(CopyFile file) const;
  bool keeps(const Stamp& file) const;
  bool is_damaged(const Stamp& file) const;
  bool has_damaged(const BucketCopy& copy) const;
  bool may_be_forged() const { return !key || is_distrusted; }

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
  bool has_sent_other_key = false;  // than `key`, in an entry that may be the highest

  std::vector<Stamp> damaged_copies;  // of the kept files, which stay until they are replaced
  std::vector<CopyFile> sending;      // what the next copy may find in the bucket, in part or whole

  BucketSettings settings;
  std::optional<MirrorMark> mirror;
  std::set<std::string> other_urls;  // by which that mirror has been reached, as they are stored

  // Whether packs have been sent there by a STORE that distrusts its own checksums.
  bool is_distrusted = false;
};

// Falls back on the spare in backup/.
RemoteState read_remote_state(Disk& disk, const Layout& layout);

// Durable on return.
void write_remote_state(Disk& disk, const Layout& layout, const RemoteState& state);

}  // namespace dedupfs::store
