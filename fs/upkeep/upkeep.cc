#include "fs/upkeep/upkeep.h"

#include "store/base/pace.h"

namespace dedupfs::fs {
namespace {

using namespace std::chrono_literals;

constexpr auto kTidyDelay = 2s;
constexpr auto kRipeningDelay = 20s;
constexpr auto kCopyGap = 40s;
constexpr auto kCopyGapWithDeadPacks = 2s;
constexpr int kCopyGapPerCopyTime = 100;

// A trickle of writes must not keep a pack from its parity for ever.
constexpr int kMostLooksAtOpenPack = 30;

}  // namespace

Upkeep::Upkeep(Core& core, Reclaimer& reclaimer, std::chrono::milliseconds idle_time)
    : core_(core),
      reclaimer_(reclaimer),
      idle_time_(idle_time),
      sealer_([this] { seal_if_idle(); }, core.volume().log()),
      copier_([this] { copy(); }, core.volume().log()),
      tidier_([this] { tidy(); }, core.volume().log()) {
  core.committer().set_listener(*this);
  // The last mount may have left either unfinished.
  Upkeep::on_timed_commit();
}

void Upkeep::stop() {
  sealer_.stop();
  tidier_.stop();
  copier_.stop();
  core_.committer().stop();
}

void Upkeep::on_timed_commit() {
  tidier_.schedule(kTidyDelay);
  schedule_copy(kCopyGap);
  sealer_.schedule(idle_time_);
}

void Upkeep::seal_if_idle() {
  const std::vector<store::Pack> open = core_.read()->packs.unsealed();
  if (open.empty() || !core_.is_writable() || core_.volume().format().parity() <= 0) {
    return;
  }
  const store::Pack last = std::exchange(last_open_, open.back());
  looks_at_open_ = last.id == last_open_.id ? looks_at_open_ + 1 : 0;
  if (looks_at_open_ > 0 &&
      (last.record_bytes == last_open_.record_bytes || looks_at_open_ >= kMostLooksAtOpenPack)) {
    core_.volume().seal_and_commit();
    on_timed_commit();
  } else {
    sealer_.schedule(idle_time_);
  }
}

void Upkeep::tidy() {
  if (!core_.is_writable()) {
    return;
  }
  Pace pace(tidier_, Pace::Speed::kHalf);
  bool left_some = true;
  runs_without(ECANCELED, [&] {
    // An outage is reported by the Publisher.
    runs_without(EREMOTEIO, [&] { left_some = reclaimer_.tidy(pace); });
  });
  if (left_some) {
    tidier_.schedule(kRipeningDelay);
  }
  if (!core_.read()->packs.dead().empty()) {
    schedule_copy(kCopyGapWithDeadPacks);
  }
}

// The WAL grows while the catalog is copied, so that is done at full speed, and seldom.
void Upkeep::copy() {
  if (!core_.is_writable()) {
    return;
  }
  Pace pace(copier_, Pace::Speed::kFull);
  bool is_done = false;
  runs_without(ECANCELED, [&] { is_done = reclaimer_.copy_then_remove_packs(pace); });
  last_copy_end_ = Clock::now();
  if (!is_done) {
    schedule_copy(kCopyGap);
  }
}

// The wait follows from the catalog's size, since timing a copy would also time the disk's queue.
void Upkeep::schedule_copy(Clock::duration least_gap) {
  constexpr uint64_t kCopiedBytesPerMs = 200 * kKiB;
  const std::chrono::milliseconds copy_time(core_.volume().catalog().size_bytes() /
                                            kCopiedBytesPerMs);
  const Clock::duration gap = std::max<Clock::duration>(least_gap, kCopyGapPerCopyTime * copy_time);
  copier_.schedule(last_copy_end_.load() + gap - Clock::now());
}

}  // namespace dedupfs::fs
