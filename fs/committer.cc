#include "fs/committer.h"

#include "fs/data/extent_steps.h"

namespace dedupfs::fs {
namespace {

using namespace std::chrono_literals;

// The rest of the time that docs/reliability.md promises is for the commit itself.
constexpr auto kCommitDelay = 4s;
constexpr auto kIdleDelay = 1s;
constexpr int kSlowZstdLevel = 13;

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

store::Room Committer::admit(const store::Debt& more) {
  Precedence(Rank::kReclaimer).assert_is_next();
  files_.limit_memory();
  keep_pace();
  if (more.data_bytes > 0) {
    volume_.storage().wait_for_room();
  }
  const store::Debt debt = more + store::Debt{.rows = kRowsPerChange};
  if (std::optional<store::Room> room = volume_.try_room(debt)) {
    return *std::move(room);
  }
  // The debts are worst cases, so paying them usually leaves room over.
  trim();
  if (!volume_.wait_for_room(debt)) {
    notify(&Listener::on_disk_full);
  }
  return admit_step(debt);
}

store::Room Committer::admit_step(const store::Debt& debt) {
  keep_pace();
  if (std::optional<store::Room> room = volume_.try_room(debt)) {
    return *std::move(room);
  }
  volume_.trim();
  std::optional<store::Room> room = volume_.try_room(debt);
  return room ? *std::move(room) : throw Error(ENOSPC);
}

store::Room Committer::admit_freeing(Generation born) {
  keep_pace();
  return volume_.room_to_free({.rows = kRowsPerChange}, left_by_deleting(born));
}

store::Step Committer::admit_freeing_step(Generation born) {
  keep_pace();
  return volume_.step_to_free(kExtentsPerStep, kRowsPerExtent, {.rows = kRowsPerChange},
                              left_by_deleting(born));
}

// The Room that comes back is no step, for which others would wait.
store::Room Committer::admit_whole_freeing(Generation born, uint64_t growth_bytes) {
  keep_pace();
  const store::Room step =
      volume_.room_to_free({growth_bytes, kRowsPerChange + kRowsPerExtent}, left_by_deleting(born));
  return step.another(step.debt());
}

// A fold gives back what the last step took.
store::Step Committer::admit_finishing_step(const store::Room& held) {
  keep_pace();
  const size_t covered = held.debt().rows / kRowsPerExtent;
  for (const bool has_folded : {false, true}) {
    if (auto step = volume_.try_step_to_free(kExtentsPerStep, kRowsPerExtent);
        step && step->items >= covered) {
      return *std::move(step);
    }
    if (!has_folded) {
      volume_.commit_and_fold();
    }
  }
  return {held.another({.rows = held.debt().rows}), covered};
}

// Deleting what a snapshot sees frees nothing, and adds rows. So it must leave room for deleting
// other things, and that in turn must leave room for deleting snapshots.
store::Debt Committer::left_by_deleting(Generation born) {
  constexpr uint64_t kLeftForOthers = 320 * kKiB;
  const int64_t frozen = volume_.catalog().read()->counters.frozen;
  const int others = (frozen > 0 ? 1 : 0) + (number(born) <= frozen ? 1 : 0);
  return {.data_bytes = others * kLeftForOthers};
}

void Committer::prepare_to_store() {
  store::Catalog& catalog = volume_.catalog();
  while (!is_prepared_) {
    const bool is_overfull = catalog.read()->keys.is_overfull();
    const uint64_t rows = catalog.read()->keys.rows_per_part();
    if (catalog.write(is_overfull ? admit_step({.rows = rows}) : catalog.owe())->keys.catch_up()) {
      is_prepared_ = true;
    }
  }
}

std::optional<store::Room> Committer::admit_optional() {
  return volume_.catalog().is_writable() ? volume_.try_room({.rows = 1}) : std::nullopt;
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

void Committer::trim() {
  files_.store_all();
  volume_.trim();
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
    // What is ready must not wait for a backlog that takes many seconds to compress.
    if (volume_.format().zstd_level >= kSlowZstdLevel) {
      volume_.commit();
    }
    sync_all();
    idle_timer_.schedule(kIdleDelay);
    notify(&Listener::on_timed_commit);
  }
}

void Committer::on_idle_timer() {
  if (volume_.catalog().is_writable() && !commit_timer_.is_scheduled()) {
    volume_.trim();
  }
}

}  // namespace dedupfs::fs
