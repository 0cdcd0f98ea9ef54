#include "store/remote/standing.h"

#include <fmt/core.h>

#include <algorithm>

namespace dedupfs::store {

// Where deleting is refused, the whole log is long.
std::vector<Stamp> read_log(Bucket& bucket, const RemoteState& state) {
  std::vector<Stamp> log = list_log(bucket, state.confirmed);
  if (log.empty() && state.confirmed) {
    log = list_log(bucket);
  }
  const auto is_foreign = [&](const Stamp& stamp) {
    return stamp.volume != state.last_stamp.volume;
  };
  if (std::any_of(log.begin(), log.end(), is_foreign)) {
    throw Error(EREMOTEIO, fmt::format("{} holds another volume", state.location.url()));
  }
  return log;
}

// Heights alone do not tell whose an entry is, since failed tries use up stamps.
Standing standing_of(const RemoteState& before, const RemoteState& after,
                     const std::vector<Stamp>& log) {
  const auto is_anothers = [&](const Stamp& stamp) {
    return stamp > after.confirmed.value_or(after.last_stamp) &&
           std::count(after.unconfirmed.begin(), after.unconfirmed.end(), stamp) == 0;
  };
  if (std::any_of(log.begin(), log.end(), is_anothers)) {
    return Standing::kSuperseded;
  }
  // An entry of our own may have landed on top of an earlier state. No entry is deleted before a
  // later one is confirmed.
  if (before.confirmed && before.confirmed == after.confirmed &&
      std::count(log.begin(), log.end(), *before.confirmed) == 0) {
    return Standing::kAhead;
  }
  // An entry is higher than the copies that it names.
  std::optional<Stamp> least = before.confirmed;
  if (!least && !before.copies.empty()) {
    least = before.copies.front().stamp;
  }
  return least && (log.empty() || log.back() < *least) ? Standing::kAhead : Standing::kOwner;
}

std::string describe_lost_state(const Location& location) {
  return fmt::format(
      "{} has lost its latest state, as when it is emptied or restored from a backup, and is left "
      "as it is. Put that state back; or attach what is there in a new STORE; or go on from this "
      "STORE with dedupfs-ctl resync. Meanwhile it mounts with -o ro",
      location.url());
}

}  // namespace dedupfs::store
