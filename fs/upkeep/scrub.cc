#include "fs/upkeep/scrub.h"

#include <set>

#include "fs/versions/snapshots.h"
#include "fs/walk.h"
#include "store/check/pack_check.h"
#include "store/publish/audit.h"
#include "store/reclaim/repack.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::fs {
namespace {

// On a volume that takes no changes, a scrub still runs, but from the start, and leaves no mark.
void remember(Core& core, PackId checked, bool is_damaged) {
  if (std::optional<store::Room> room = core.admit_optional()) {
    const store::Transaction transaction = core.write(*room);
    transaction->counters.scrubbed_pack = number(checked);
    transaction.touch();
    if (is_damaged) {
      transaction->packs.note_damaged(checked);
    } else {
      transaction->packs.forget_damaged(checked);
    }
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

// The cache may hold the last good copy of a damaged original, and not for long.
void rescue(Core& core, PackId id, store::Progress& progress) {
  const std::optional<store::Pack> pack = core.read()->packs.find(id);
  if (pack && core.is_writable()) {
    runs_without(ENOSPC, [&] { repack(core.volume(), *pack, store::Reach::kAnywhere, progress); });
  }
}

// A repair leaves extents without their chunk if it finds neither the row nor the record.
bool lacks_chunks(Core& core, store::Progress& progress) {
  for (store::ExtentTable::Cursor cursor; !cursor.is_at_end; progress.advance(0)) {
    if (core.read()->extents.next_lack_a_chunk(cursor)) {
      return true;
    }
  }
  return false;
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

}  // namespace

bool scrub(Core& core, store::Findings& findings, store::Progress& progress, store::Access access) {
  const bool may_change = access == store::Access::kReadWrite;
  const bool may_resume = may_change && core.admit_optional();
  const PackId resume_after{may_resume ? core.read()->counters.scrubbed_pack : 0};
  std::set<ChunkId> bad_chunks;
  store::WorkerPool one_core(1);
  const auto check = [&](PackId pack) {
    const store::PackVerdict verdict =
        check_pack(core.volume(), pack, store::Depth::kData, one_core);
    for (const std::string& problem : verdict.problems) {
      findings.problem(problem);
    }
    bad_chunks.insert(verdict.bad_chunks.begin(), verdict.bad_chunks.end());
    if (may_change && verdict.is_file_damaged && core.volume().storage().traits().is_far) {
      rescue(core, pack, progress);
    }
    return !verdict.problems.empty();
  };

  const uint64_t total_bytes = core.read()->counters.totals.record_bytes;
  progress.expect(total_bytes);
  const auto next_after = [&](PackId id) { return core.read()->packs.next(id); };
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (pack->id > resume_after) {
      if (const bool is_damaged = check(pack->id); may_change) {
        remember(core, pack->id, is_damaged);
      }
    } else if (core.read()->packs.is_noted_damaged(pack->id)) {
      // It may have been healed since.
      check(pack->id);
    }
    progress.advance(pack->record_bytes);
  }
  try {
    core.volume().catalog().verify_file(progress);
    if (!bad_chunks.empty() || lacks_chunks(core, progress)) {
      name_files(core, bad_chunks, findings, progress);
    }
    scrub_spares(core, findings, progress, may_change);
  } catch (const Damage& damage) {
    findings.problem(damage.what());
  }
  if (may_change) {
    forget_place(core);
  }
  return resume_after != PackId{0};
}

}  // namespace dedupfs::fs
