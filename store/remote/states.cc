#include "store/remote/states.h"

namespace dedupfs::store {

std::vector<LoggedState> list_states(Vault& vault, const std::vector<Stamp>& entries,
                                     const Log& log) {
  std::vector<LoggedState> states;
  for (const Stamp& stamp : entries) {
    try {
      const LogEntry entry = get_entry(vault.bucket(), stamp).open(vault);
      if (entry.mirror && !entry.copies.empty()) {
        states.push_back({stamp, entry.copies.front().stamp, entry.mirror->at_s, entry.host});
      }
    } catch (const Unreadable& unreadable) {
      log(unreadable.what());
      if (!states.empty()) {
        states.back().is_before_damage = true;
      }
    }
  }
  return states;
}

std::vector<LoggedState> without_repeats(std::vector<LoggedState> states) {
  const auto is_same = [](const LoggedState& a, const LoggedState& b) { return a.copy == b.copy; };
  states.erase(std::unique(states.begin(), states.end(), is_same), states.end());
  return states;
}

std::optional<LoggedState> state_at(const std::vector<LoggedState>& states, int64_t at_s) {
  std::optional<LoggedState> latest;
  for (const LoggedState& state : states) {
    if (state.at_s <= at_s && (!latest || state.at_s >= latest->at_s)) {
      latest = state;
    }
  }
  return latest;
}

}  // namespace dedupfs::store
