#pragma once

#include "store/remote/log.h"

// The states that a mirror's log names.
namespace dedupfs::store {

struct LoggedState {
  Stamp entry;
  Stamp copy;  // A run that finds no change repeats it.
  int64_t at_s = 0;
  std::string host;
  bool is_before_damage = false;  // the next entry cannot be read
};

// One for each entry that has one, in their order. `log` hears of those that cannot be read.
std::vector<LoggedState> list_states(Vault& vault, const std::vector<Stamp>& entries,
                                     const Log& log);

// The first of each.
std::vector<LoggedState> without_repeats(std::vector<LoggedState> states);

// The latest by then. A wrong clock may have put them out of order.
std::optional<LoggedState> state_at(const std::vector<LoggedState>& states, int64_t at_s);

}  // namespace dedupfs::store
