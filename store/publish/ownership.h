#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

// How a STORE comes to own a volume in a bucket.
namespace dedupfs::store {

enum class Encryption { kOn, kOff };

// Makes an empty volume in a vacant STORE, and under a prefix that holds none. A failure leaves no
// STORE.
void create_remote_volume(const Path& store, Format format, const Location& location,
                          Encryption encryption, VolumeOptions options);

struct AttachRules {
  bool takes_over = false;         // from an owner that has not released the volume
  bool may_go_back = false;        // to an older copy, if the newest is damaged
  bool expects_encryption = true;  // or else either will do
  bool only_reads = false;         // and leaves the bucket to its owner
  std::optional<int64_t> at_s;     // for a reader of a mirror: the state that it had by then
};

struct Attached {
  int64_t copy_taken_s = 0;
  bool is_encrypted = true;
  bool was_mirror = false;
  uint64_t damaged_packs = 0;      // that are known to lack data
  bool has_skipped_moves = false;  // of a stand-in, which were damaged
};

// Brings a volume up in a vacant STORE from its newest complete copy, and makes that STORE its
// owner unless it only reads. Throws EBUSY if it has one. A failure leaves no STORE, and the
// earlier owner as it was. An owner turns a mirror into a volume in a bucket, with no
// earlier states.
Attached attach_volume(const Path& store, const Location& location, AttachRules rules,
                       const VolumeOptions& options, Progress& progress);

// The volume's key stays the same, so nothing else in the bucket changes. If the change fails
// once it has begun, the message says which passphrase works.
void change_passphrase(Volume& volume, const AskPassphrase& new_passphrase);

}  // namespace dedupfs::store
