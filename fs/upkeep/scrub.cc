#include "fs/upkeep/scrub.h"

#include <cmath>
#include <map>
#include <set>

#include "fs/versions/snapshots.h"
#include "fs/walk.h"
#include "store/check/catalog_check.h"
#include "store/check/pack_check.h"
#include "store/check/parity_check.h"
#include "store/publish/audit.h"
#include "store/publish/rescue.h"
#include "store/reclaim/healing.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::fs {
namespace {

using Place = int64_t store::Counters::*;

void remember(Core& core, store::Room room, Place place, PackId checked, bool is_damaged) {
  const store::Transaction transaction = core.write(room);
  transaction->counters.*place = number(checked);
  transaction.touch();
  if (is_damaged) {
    transaction->packs.note_damaged(checked);
  } else {
    transaction->packs.forget_damaged(checked);
  }
}

// A mark that stayed would have the next scrub pass over packs, so this may use the reserve.
void forget_place(Core& core) {
  if (core.is_writable()) {
    runs_without(ENOSPC, [&] {
      const store::Transaction transaction = core.write(core.volume().room_to_free({.rows = 1}));
      transaction->counters.scrubbed_pack = 0;
      transaction.touch();
    });
  }
}

// Not at the cost of the cache, which may have what the bucket has lost.
std::optional<store::Room> room_for_a_mark(Core& core) {
  const store::CacheHold hold(core.volume());
  return core.admit_optional();
}

void name_files(Core& core, const std::set<ChunkId>& bad_chunks, store::Findings& findings,
                store::Progress& progress) {
  const auto is_bad = [&](ChunkId id) {
    const std::optional<store::Chunk> chunk = core.read()->chunks.find(id);
    return !chunk || bad_chunks.contains(id) || bad_chunks.contains(chunk->base);
  };
  for (const Node top : {Node{}, kSnapshotsNode}) {
    const std::string prefix = top.is_live() ? "" : '/' + std::string(kSnapshotsName);
    walk(core, top, progress, [&](const Visit& visit) {
      store::DamagedFile file{prefix + std::string(visit.path)};
      if (visit.attributes.inode.is_regular()) {
        for_each_extent(core, visit.attributes.node, progress, [&](const store::Extent& extent) {
          if (is_bad(extent.chunk)) {
            file.add_range(extent.offset, extent.length);
          }
        });
      }
      if (!file.ranges.empty()) {
        findings.damaged_file(file);
      }
    });
  }
}

void scrub_spares(Core& core, store::Findings& findings, store::Progress& progress, bool may_mend) {
  const std::vector<store::Path> damaged = check_spares(core.volume(), findings, progress);
  if (!damaged.empty() && may_mend && core.is_writable() &&
      !replace_spares(core.volume(), damaged, progress)) {
    findings.problem("there is no room for a new spare copy");
  }
  const auto access =
      may_mend && core.is_writable() ? store::Access::kReadWrite : store::Access::kReadOnly;
  for (const std::string& problem :
       audit_copies(core.volume(), store::Scrutiny::kReading, access, progress)) {
    findings.problem(problem);
  }
}

class Scrub {
 public:
  Scrub(Core& core, store::Findings& findings, store::Progress& progress, bool may_change)
      : core_(core), findings_(findings), progress_(progress), may_change_(may_change) {}

  // Returns whether it stays damaged.
  bool check(PackId pack) {
    const bool stays_unhealed = !heal(pack);
    const store::PackVerdict verdict =
        check_pack(core_.volume(), pack, store::Depth::kData, one_core_);
    const store::Reach reach = verdict.is_withheld ? store::Reach::kLocal : store::Reach::kAnywhere;
    for (const std::string& problem : verdict.problems) {
      findings_.problem(problem);
      has_found_some_ = true;
    }
    bad_chunks_.insert(verdict.bad_chunks.begin(), verdict.bad_chunks.end());
    return stays_unhealed ||
           (!verdict.problems.empty() && !(verdict.is_file_damaged && is_put_back(pack, reach)));
  }

  // For a pack whose turn it is not. It may have been healed since.
  void check_if_noted(PackId pack) {
    if (core_.read()->packs.is_noted_damaged(pack)) {
      check(pack);
    }
  }

  void finish() {
    drop_catalogs_from_cache(core_.volume().layout());
    if (has_found_some_ && is_far() && !may_heal() &&
        !core_.volume().format().is_attached_read_only()) {
      findings_.problem(store::kDamageIsNotNoted);
    }
    for (const auto& [id, reach] : to_rescue_) {
      if (const std::optional<store::Pack> pack = core_.read()->packs.find(id)) {
        rescue(*pack, reach);
      }
    }
    try {
      core_.volume().catalog().verify_file(progress_);
      runs_without(ENOSPC, [this] {
        if (const auto done = may_heal() ? heal_catalog(core_.volume()) : std::nullopt) {
          findings_.repaired(*done);
        }
      });
      check_mended_pages(core_.volume(), findings_);
      if (!bad_chunks_.empty() || lacks_chunks(core_.volume().catalog(), progress_)) {
        name_files(core_, bad_chunks_, findings_, progress_);
      }
      scrub_spares(core_, findings_, progress_, may_change_);
    } catch (const Damage& damage) {
      findings_.problem(damage.what());
    }
  }

 private:
  bool may_heal() { return may_change_ && core_.is_writable(); }

  // Returns false if it leaves damage that parity could mend.
  bool heal(PackId id) {
    const std::optional<store::Pack> pack = core_.read()->packs.find(id);
    if (pack) {
      drop_pack_from_cache(core_.volume(), *pack);
    }
    if (!pack || !pack->name || pack->live_bytes == 0) {
      return true;
    }
    const store::HealingOutcome outcome =
        may_heal() ? heal_pack(core_.volume(), *pack) : store::HealingOutcome();
    if (outcome.done) {
      findings_.repaired(*outcome.done);
    }
    const std::optional<std::string> damage =
        may_heal() && !outcome.failure ? std::nullopt : mendable_damage(core_.volume(), *pack);
    if (damage) {
      findings_.problem(*damage);
    }
    // Parity that only waits for room is no damage.
    if (outcome.failure && (damage || !outcome.lacks_room)) {
      findings_.problem(*outcome.failure);
    }
    return !damage;
  }

  bool is_far() { return core_.volume().storage().traits().is_far; }

  // Saves what the cache has of a pack in a bucket. What has to be downloaded waits for the end,
  // since its new pack could displace the last copy of one whose turn has yet to come.
  bool is_put_back(PackId id, store::Reach reach) {
    const std::optional<store::Pack> pack = core_.read()->packs.find(id);
    if (!may_change_ || !is_far() || !pack || !pack->name) {
      return false;
    }
    if (is_partly_cached(core_.volume(), *pack) && rescue(*pack, store::Reach::kLocal)) {
      return true;
    }
    to_rescue_[id] = reach;
    return false;
  }

  bool rescue(const store::Pack& pack, store::Reach reach) {
    if (!core_.is_writable() || pack.live_bytes == 0) {
      return false;
    }
    const store::Rescue outcome = rescue_pack(core_.volume(), pack, reach, progress_);
    if (outcome == store::Rescue::kNoRoom) {
      findings_.problem(store::kNoRoomToRescue);
    }
    return outcome == store::Rescue::kPutBack;
  }

  Core& core_;
  store::Findings& findings_;
  store::Progress& progress_;
  const bool may_change_;
  const store::CacheHold hold_{core_.volume(), store::CacheHold::kDownloads};
  bool has_found_some_ = false;
  std::set<ChunkId> bad_chunks_;
  std::map<PackId, store::Reach> to_rescue_;
  store::WorkerPool one_core_{1};
};

}  // namespace

// On a volume that takes no changes it still runs, but from the start, and leaves no mark.
bool scrub(Core& core, store::Findings& findings, store::Progress& progress, store::Access access) {
  const bool may_change = access == store::Access::kReadWrite;
  const bool may_resume = may_change && room_for_a_mark(core);
  const PackId resume_after{may_resume ? core.read()->counters.scrubbed_pack : 0};
  Scrub run(core, findings, progress, may_change);
  const auto next_after = [&](PackId id) { return core.read()->packs.next(id); };
  uint64_t total_bytes = core.read()->counters.totals.record_bytes;
  for (auto pack = next_after({}); pack && pack->id <= resume_after; pack = next_after(pack->id)) {
    total_bytes -= std::min(total_bytes, pack->record_bytes);
  }
  progress.expect(total_bytes);
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (pack->id > resume_after) {
      const bool is_damaged = run.check(pack->id);
      if (auto room = may_change ? room_for_a_mark(core) : std::nullopt) {
        remember(core, *std::move(room), &store::Counters::scrubbed_pack, pack->id, is_damaged);
      }
    } else {
      run.check_if_noted(pack->id);
    }
    progress.advance(pack->id > resume_after ? pack->record_bytes : 0);
  }
  run.finish();
  if (may_change) {
    forget_place(core);
  }
  return resume_after != PackId{0};
}

// It goes from new packs to old ones, so that a round ends however fast the volume grows.
uint64_t scrub_part(Core& core, double share, store::Findings& findings,
                    store::Progress& progress) {
  core.require_writable();
  const store::Counters counters = core.read()->counters;
  const auto wanted_bytes =
      static_cast<uint64_t>(std::ceil(share * static_cast<double>(counters.totals.record_bytes)));
  const auto next_in_turn = [&](PackId last) {
    const store::Reading tables = core.read();
    const std::optional<store::Pack> older = tables->packs.previous(last);
    return older ? older : tables->packs.previous(PackId{counters.next_pack});
  };
  Scrub run(core, findings, progress, true);
  progress.expect(wanted_bytes);
  std::set<PackId> checked;
  uint64_t checked_bytes = 0;
  for (auto pack = next_in_turn(PackId{counters.scrubbed_down_to});
       pack && checked_bytes < wanted_bytes && checked.insert(pack->id).second;
       pack = next_in_turn(pack->id)) {
    const bool is_damaged = run.check(pack->id);
    // Without the mark the same part would be checked for ever, so this may use the reserve.
    remember(core, core.volume().room_to_free({.rows = 2}), &store::Counters::scrubbed_down_to,
             pack->id, is_damaged);
    checked_bytes += pack->record_bytes;
    progress.advance(pack->record_bytes);
  }
  const auto next_after = [&](PackId id) { return core.read()->packs.next(id); };
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (!checked.contains(pack->id)) {
      run.check_if_noted(pack->id);
    }
    progress.advance(0);
  }
  run.finish();
  return checked_bytes;
}

}  // namespace dedupfs::fs
