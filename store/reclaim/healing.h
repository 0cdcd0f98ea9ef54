#pragma once

#include "store/base/progress.h"
#include "store/volume/volume.h"

// Putting on the disk what parity and the spare copies can give back, and keeping parity as the
// volume's setting wants it. The volume must take changes. Any thread may call.
namespace dedupfs::store {

// All that has been healed, with what reads have rebuilt and nobody has rewritten yet.
struct Healed {
  uint64_t bytes = 0;
  int64_t last_at_s = 0;
};
Healed healed_so_far(Volume& volume);
void count_healed(const Transaction& transaction, uint64_t bytes, int64_t at_s);

// Reads a pack and its parity, and rewrites what is damaged. If the parity is not enough, it moves
// the records that can be read to a new pack. Healing is logged too. It throws only if the volume
// takes no more changes.
struct HealingOutcome {
  std::optional<std::string> done;
  std::optional<std::string> failure;
  bool lacks_room = false;
};
HealingOutcome heal_pack(Volume& volume, const Pack& pack);

// Returns what it did, if anything. Throws ENOSPC if there is no room.
std::optional<std::string> heal_catalog(Volume& volume);

// Both, for what reads have met since the volume was opened.
void heal_what_was_met(Volume& volume, Progress& progress);

// For those with parity that an earlier mount may have left damaged. Returns whether there was
// room.
bool heal_noted_packs(Volume& volume, Progress& progress);

// Gives the packs the parity that is wanted, as far as there is room. The second goes on from where
// it last got to with this setting.
void renew_all_parity(Volume& volume, Progress& progress);
void renew_parity_in_turn(Volume& volume, Progress& progress);

void remove_lone_parity(Volume& volume);

}  // namespace dedupfs::store
