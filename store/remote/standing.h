#pragma once

#include "store/remote/log.h"

// What the bucket's log says of a STORE.
namespace dedupfs::store {

enum class Standing {
  kOwner,
  kSuperseded,  // another STORE, or another copy of this one, has written since
  kAhead        // the bucket has lost the last entry that this STORE saw in it
};

// As much of the log as it takes to tell. Throws EREMOTEIO if it is another volume's.
std::vector<Stamp> read_log(Bucket& bucket, const RemoteState& state);

// Other threads may write entries while the log is read, so this takes the state from before and
// from after.
Standing standing_of(const RemoteState& before, const RemoteState& after,
                     const std::vector<Stamp>& log);

// What a STORE that is ahead tells its user.
std::string describe_lost_state(const Location& location);

}  // namespace dedupfs::store
