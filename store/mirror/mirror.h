#pragma once

#include "store/mirror/favours.h"
#include "store/remote/options.h"

// Bringing a mirror up to one moment of a local volume, which goes on working.
namespace dedupfs::store {

constexpr uint32_t kDefaultKeepDays = 7;

struct MirrorRules {
  RemoteOptions remote;
  AskPassphrase new_passphrase = remote.passphrase;  // for the first run
  Log log = [](std::string_view) {};
  std::function<int64_t()> now_s = [] { return Timestamp::now().seconds; };

  std::optional<uint32_t> keep_days;  // else the default, or more if the last run kept more
  bool is_encrypted = true;
  bool is_dry_run = false;
  bool verifies = false;       // reads all that the mirror has, first
  bool starts_again = false;   // in an empty place where there has been a mirror
  bool overrides = false;      // a state that this STORE does not know of, which is kept
  bool allows_damage = false;  // makes a state that lacks the records which STORE has lost
};

struct Mirrored {
  int64_t at_s = 0;
  uint32_t keep_days = 0;
  bool has_changed = false;
  uint64_t sent_bytes = 0;    // but for the log's entries
  uint64_t reused_bytes = 0;  // of new packs, which it had in older ones
  uint64_t removed_bytes = 0;
  uint64_t replaced_objects = 0;  // which it had lost, or had damaged
  uint64_t lost_objects = 0;      // the same, of earlier states only; a verifying run tells
  uint64_t damaged_packs = 0;     // of STORE, with `allows_damage`
};

// On return the mirror alone restores all that was committed before the call. After a failure, or a
// kill, its newest state is that one or the one before, and the next call goes on with what was
// sent.
Mirrored mirror(VolumeLine& volume, const Location& location, const MirrorRules& rules,
                Progress& progress);

}  // namespace dedupfs::store
