#include "store/mirror/reattach.h"

#include <fmt/core.h>

#include "store/volume/copy_files.h"
#include "store/volume/creation.h"

namespace dedupfs::store {
namespace {

// What an earlier try has fetched may by now be the only copy. So it is given up only for a later
// state of the same mirror, for one that is asked for, or for the same if that is whole.
bool replaces(Disk& disk, const Layout& fresh, const Layout& old, const AttachRules& rules,
              const Attached& attached) {
  const RemoteState was = read_remote_state(disk, old);
  const RemoteState now = read_remote_state(disk, fresh);
  const auto refusal = [&](std::string_view what, std::string_view way_on) {
    return Error(EEXIST,
                 fmt::format("{} was attached to {} in {} now: restore into another directory{}",
                             old.root.native(), what, now.location.url(), way_on));
  };
  const auto id_of = [](const RemoteState& state) { return state.mirror ? state.mirror->id : ""; };
  if (read_format(disk, old).volume_id != read_format(disk, fresh).volume_id ||
      id_of(was) != id_of(now)) {
    throw refusal("another mirror or bucket than is", "");
  }
  if (now.copies == was.copies) {
    return !attached.has_skipped_moves;
  }
  const bool is_asked_for = rules.at_s && was.mirror && *rules.at_s < was.mirror->at_s;
  if (now.last_stamp > was.last_stamp || is_asked_for) {
    return true;
  }
  if (!rules.may_go_back) {
    throw refusal("a later state than can be had", ", or finish that state with --salvage");
  }
  return false;
}

// Without its format.json, what is left cannot pass for a STORE whose catalog has been taken.
void discard(Disk& disk, const Layout& fresh) {
  if (remove_file(disk, fresh.format())) {
    sync_directory(disk, fresh.root);
  }
  remove_all(fresh.root);
}

// If the catalog has moved, what describes it follows. This can be run again.
void finish_swap(Disk& disk, const Layout& fresh, const Layout& layout) {
  if (exists(fresh.format()) && !exists(fresh.catalog())) {
    sync_directory(disk, layout.root);
    for (const SpareCopy& copy : list_copies(fresh.backups())) {
      rename_file(disk, copy.path, layout.backups() / copy.path.filename());
    }
    write_remote_state(disk, layout, read_remote_state(disk, fresh));
    write_format(disk, layout, read_format(disk, fresh));
  }
  discard(disk, fresh);
}

}  // namespace

Attached attach_again(const Path& store, const Location& location, const AttachRules& rules,
                      const VolumeOptions& options, Progress& progress) {
  Disk& disk = *options.disk;
  const Layout layout{store};
  require_volume(store);
  if (!read_format(disk, layout).is_attached_read_only() ||
      read_remote_state(disk, layout).location != location) {
    require_vacant(store);
  }
  const std::shared_ptr<StoreLock> lock = lock_store(store, options.log);
  const Layout fresh{layout.download()};
  finish_swap(disk, fresh, layout);
  Attached attached = attach_volume(fresh.root, location, rules, options, progress);
  bool is_taken = false;
  try {
    is_taken = replaces(disk, fresh, layout, rules, attached);
  } catch (const Error&) {
    discard(disk, fresh);
    throw;
  }
  if (is_taken) {
    for (const SpareCopy& copy : list_copies(layout.backups())) {
      remove_file(disk, copy.path);
    }
    rename_file(disk, fresh.catalog(), layout.catalog());
  } else {
    const RemoteState own = read_remote_state(disk, layout);
    attached.copy_taken_s = own.mirror ? own.mirror->at_s : own.copies.at(0).taken_s;
  }
  finish_swap(disk, fresh, layout);
  return attached;
}

}  // namespace dedupfs::store
