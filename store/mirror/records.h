#pragma once

#include "store/remote/state.h"

// What a STORE knows of its mirrors: for each, a folder that has a remote.json.
namespace dedupfs::store {

inline Layout record_of(const Layout& store, const std::string& mirror_id) {
  return {store.mirrors() / mirror_id};
}

inline bool has_been_at(const RemoteState& record, const Location& location) {
  return record.location.url() == location.url() ||
         record.other_urls.contains(location.stored_url());
}

// Each has its `mirror`. One that cannot be read is left out.
std::vector<RemoteState> list_mirrors(Disk& disk, const Layout& store);

// Durable on return.
void write_record(Disk& disk, const Layout& store, const RemoteState& record);

// The names of a mirror's objects that were found damaged, and may not have been sent again.
class DamageMemo {
 public:
  DamageMemo(Disk& disk, const Layout& record) : disk_(disk), path_(record.root / "damaged") {}

  std::vector<std::string> names() const;

  // Both are durable on return, unless the disk is full.
  void add(const std::string& name);
  void keep_only(const std::vector<std::string>& names);

 private:
  Disk& disk_;
  const Path path_;
};

// Returns how many there were at that location.
size_t forget_mirrors(Disk& disk, const Layout& store, const Location& location);

// For a catalog that goes back to that commit, whose numbers will be used again: has runs refuse
// the mirrors with a later one. Returns where they are.
std::vector<std::string> note_going_back(Disk& disk, const Layout& store, int64_t commit);

struct MirrorAge {
  std::string url;
  bool is_complete = false;  // whether any run has ended
  int64_t at_s = 0;          // of its newest state, or else when the first run began
};

// Of several that have been at one location, as when a disk was replaced, the newest.
std::vector<MirrorAge> ages_of_mirrors(Disk& disk, const Layout& store);

}  // namespace dedupfs::store
