#include "fs/committer.h"

#include "fs/data/extent_steps.h"

namespace dedupfs::fs {
namespace {

using namespace std::chrono_literals;

// Leaves a second for the commit itself, within the five that are promised.
constexpr auto kCommitDelay = 4s;
constexpr auto kIdleDelay = 1s;

}  // namespace

Committer::Committer(Pipeline& pipeline, ActiveFiles& files)
    : pipeline_(pipeline),
      volume_(pipeline.volume),
      files_(files),
      idle_timer_([this] { on_idle_timer(); }, volume_.log()),
      commit_timer_([this] { on_commit_timer(); }, volume_.log()) {
  volume_.catalog().on_first_change([this] { note_change(); });
}

Committer::~Committer() { stop(); }

void Committer::stop() {
  volume_.catalog().on_first_change(nullptr);
  commit_timer_.stop();
  idle_timer_.stop();
}

Gauge::Share Committer::admit(uint64_t data_bytes) {
  files_.limit_memory();
  keep_pace();
  store::Remote* remote = volume_.remote();
  if (remote != nullptr && data_bytes > 0) {
    remote->uploads().wait_for_room();
  }
  Gauge::Share share(pipeline_.backlog.data_bytes, data_bytes);
  if (!volume_.secure_room({.rows = kRowsPerChange})) {
    // The debt is a worst case, so paying it usually leaves room over.
    settle();
    if (remote != nullptr) {
      upload_for_room(*remote);
    }
    if (!volume_.secure_room({.rows = kRowsPerChange})) {
      notify(&Listener::on_disk_full);
    }
    admit_step(kRowsPerChange);
  }
  return share;
}

void Committer::admit_step(uint64_t rows, uint64_t data_bytes) {
  keep_pace();
  if (volume_.secure_room({data_bytes, rows})) {
    return;
  }
  volume_.settle();
  if (!volume_.secure_room({data_bytes, rows})) {
    throw Error(ENOSPC);
  }
}

void Committer::admit_freeing(Generation born) {
  keep_pace();
  volume_.secure_room_to_free(debt_of_deleting(born));
}

size_t Committer::admit_freeing_step(Generation born) {
  keep_pace();
  return volume_.secure_step_to_free(kExtentsPerStep, kRowsPerExtent, debt_of_deleting(born));
}

size_t Committer::admit_finishing_step() {
  keep_pace();
  return volume_.secure_step_to_free(kExtentsPerStep, kRowsPerExtent);
}

// Deleting what a snapshot sees frees nothing, and adds rows. So it must leave room for deleting
// other things, and that in turn must leave room for deleting snapshots.
store::Debt Committer::debt_of_deleting(Generation born) {
  constexpr uint64_t kLeftForOthers = 320 * kKiB;
  const int64_t frozen = volume_.catalog().read()->counters.frozen;
  const int others = (frozen > 0 ? 1 : 0) + (number(born) <= frozen ? 1 : 0);
  return {.data_bytes = others * kLeftForOthers, .rows = kRowsPerChange};
}

void Committer::prepare_to_store() {
  store::Catalog& catalog = volume_.catalog();
  while (!is_prepared_) {
    if (catalog.read()->keys.is_overfull()) {
      const uint64_t rows = catalog.read()->keys.rows_per_part();
      admit_step(rows);
    }
    if (catalog.write()->keys.catch_up()) {
      is_prepared_ = true;
    }
  }
}

bool Committer::admits_optional() {
  return volume_.catalog().is_writable() && volume_.secure_room({.rows = 1});
}

void Committer::note_change() { commit_timer_.schedule(kCommitDelay); }

void Committer::sync_file(InodeId inode) {
  files_.store_closed();
  files_.store(inode);
  volume_.commit();
}

void Committer::sync_all() {
  files_.store_all();
  volume_.commit();
}

void Committer::settle() {
  files_.store_all();
  volume_.settle();
}

// A pack that has been uploaded can be evicted, and the one being filled can be sealed for that.
void Committer::upload_for_room(store::Remote& remote) {
  for (bool has_sealed = false; !volume_.secure_room({.rows = kRowsPerChange});) {
    if (remote.uploads().wait_for_upload()) {
      continue;
    }
    if (remote.uploads().waiting_bytes() > 0 || std::exchange(has_sealed, true)) {
      return;
    }
    volume_.pack_writer().finish_pack();
    volume_.commit();
  }
}

void Committer::notify(void (Listener::*event)()) {
  if (Listener* listener = listener_) {
    (listener->*event)();
  }
}

void Committer::keep_pace() {
  using Urgency = store::Volume::Urgency;
  const Urgency urgency = volume_.urgency();
  if (urgency == Urgency::kBeforeMoreChanges) {
    volume_.commit();
  } else if (urgency == Urgency::kNow) {
    commit_timer_.schedule(0s);
  }
}

void Committer::on_commit_timer() {
  if (volume_.catalog().is_writable()) {
    sync_all();
    idle_timer_.schedule(kIdleDelay);
    notify(&Listener::on_timed_commit);
  }
}

void Committer::on_idle_timer() {
  if (volume_.catalog().is_writable() && !commit_timer_.is_scheduled()) {
    volume_.settle();
  }
}

}  // namespace dedupfs::fs
