#pragma once

#include "store/remote/state.h"

// What a STORE knows of its mirrors: for each, a folder that has a remote.json.
namespace dedupfs::store {

inline Layout record_of(const Layout& store, const std::string& mirror_id) {
  return {store.mirrors() / mirror_id};
}

// Each has its `mirror`. One that cannot be read is left out.
std::vector<RemoteState> list_mirrors(Disk& disk, const Layout& store);

// Durable on return.
void write_record(Disk& disk, const Layout& store, const RemoteState& record);

// Returns how many there were at that location.
size_t forget_mirrors(Disk& disk, const Layout& store, const Location& location);

struct MirrorAge {
  std::string url;
  bool is_complete = false;  // whether any run has ended
  int64_t at_s = 0;          // of its newest state, or else when the first run began
};

// Of several that have been at one location, as when a disk was replaced, the newest.
std::vector<MirrorAge> ages_of_mirrors(Disk& disk, const Layout& store);

}  // namespace dedupfs::store
