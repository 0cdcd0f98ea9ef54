#include "store/repair/repair.h"

#include <fmt/core.h>

#include "store/check/catalog_check.h"
#include "store/check/pack_check.h"
#include "store/check/parity_check.h"
#include "store/publish/audit.h"
#include "store/publish/mending.h"
#include "store/publish/rescue.h"
#include "store/reclaim/healing.h"
#include "store/reclaim/repack.h"
#include "store/reclaim/sweep.h"
#include "store/repair/reindex.h"
#include "store/repair/replace_catalog.h"
#include "store/repair/tree_repair.h"
#include "store/volume/creation.h"
#include "store/volume/parity_of.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::store {
namespace {

// Files that are named before a repair may be mended by it, so only the last check names them.
class WithoutFiles : public Findings {
 public:
  explicit WithoutFiles(Findings& findings) : findings_(findings) {}

  void problem(const std::string& description) override { findings_.problem(description); }
  void damaged_file(const DamagedFile& /*file*/) override {}
  void progress(uint64_t done, uint64_t total) override { findings_.progress(done, total); }

 private:
  Findings& findings_;
};

// Returns whether format.json is sound by now.
bool check_format(Disk& disk, const Layout& layout, Mandate mandate, Findings& findings,
                  bool& is_repaired) {
  try {
    if (!exists(layout.format())) {
      throw Damage(fmt::format("{} is missing", layout.format().native()));
    }
    read_format(disk, layout);
    return true;
  } catch (const Damage& damage) {
    findings.problem(damage.what());
  }
  if (mandate == Mandate::kNone || !exists(layout.spare_format())) {
    return false;
  }
  const Format spare = read_format(disk, {layout.backups()});
  require_writable(spare, layout);
  replace_file(disk, layout.format(), as_bytes(encode_format(spare)));
  findings.repaired("restored format.json from its spare copy");
  is_repaired = true;
  return true;
}

enum class Stage { kBeforeRepair, kAfterRepair };

Harm diagnose(const Layout& layout, VolumeOptions options, Depth depth, Mandate mandate,
              Stage stage, Findings& findings) {
  options.access = Access::kReadOnly;
  try {
    Volume volume(layout.root, options);
    Harm harm = check_volume(volume, depth, findings);
    if (mandate != Mandate::kNone && stage == Stage::kBeforeRepair && harm < Harm::kData &&
        volume.format().features.contains(kKeptPacksFeature)) {
      findings.problem("the last repair has kept packs that may have lost chunks");
      harm = Harm::kData;
    }
    if (const uint64_t packs =
            harm == Harm::kNone && mandate == Mandate::kFull ? count_without_parity(volume) : 0;
        packs > 0) {
      findings.problem(fmt::format("packs without the parity that is set: {}", packs));
      harm = Harm::kRows;
    }
    Progress unwatched;
    for (const std::string& problem :
         audit_copies(volume, scrutiny_for(depth), Access::kReadOnly, unwatched)) {
      findings.problem(problem);
      harm = std::max(harm, Harm::kRows);
    }
    return harm;
  } catch (const Damage& damage) {
    findings.problem(damage.what());
    return Harm::kCatalogFile;
  }
}

// Damage to what has been deleted is no damage, so that goes first.
void drop_deleted_data(Volume& volume) {
  {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    InodeTable& inodes = transaction->inodes;
    for (auto id = inodes.next_orphan({}); id; id = inodes.next_orphan(*id)) {
      Inode orphan = inodes.get(*id);
      transaction->extents.punch(orphan, 0, kEndOfFile);
      inodes.update(orphan);
    }
  }
  Progress unwatched;
  purge_deleted_snapshots(volume, unwatched);
  sweep_chunks(volume, unwatched);
}

// The packs that have been emptied are kept for the spare copies, unless their room is needed.
void repack_in_any_room(Volume& volume, const Pack& pack, std::vector<Pack>& emptied) {
  Progress unwatched;
  const auto move = [&] { repack(volume, pack, Reach::kAnywhere, unwatched); };
  if (!runs_without(ENOSPC, move)) {
    remove_packs(volume, std::exchange(emptied, {}));
    move();
  }
}

bool is_damaged_or_withheld(Volume& volume, const Pack& pack, Depth depth) {
  try {
    return check_pack_file(volume, pack, depth).has_value();
  } catch (const Withheld&) {
    return true;
  }
}

// Moves what can be read out of packs that are damaged as files. Those in a bucket are left to
// `mend_bucket`, since the disk may be too small for all of them.
void evacuate_packs(Volume& volume, Depth depth, Findings& findings) {
  std::vector<Pack> emptied;
  const PackId end{volume.catalog().read()->counters.next_pack};
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  for (auto pack = next_after({}); pack && pack->id < end; pack = next_after(pack->id)) {
    const bool is_kept = volume.catalog().read()->packs.is_kept_for_repair(pack->id);
    if (!pack->name && pack->live_bytes == 0 && !is_kept) {
      volume.catalog().write(volume.catalog().owe())->packs.erase(pack->id);
    } else if (pack->name && pack->live_bytes > 0 && is_damaged_or_withheld(volume, *pack, depth)) {
      if (volume.storage().traits().is_far ||
          !runs_without(ENOSPC, [&] { repack_in_any_room(volume, *pack, emptied); })) {
        volume.catalog().write(volume.catalog().owe())->packs.note_damaged(pack->id);
      }
      if (const Pack left = volume.catalog().read()->packs.get(pack->id); left.live_bytes == 0) {
        if (!is_kept) {
          emptied.push_back(left);
        }
        findings.repaired(fmt::format("moved every chunk out of {}", describe(*pack)));
      }
    }
  }
}

// With a row, these would be trusted by a later repair. So no commit may give them one.
std::vector<PackKey> disown_if_empty(PackTable& packs, const std::set<PackId>& ids) {
  std::vector<PackKey> keys;
  for (const PackId id : ids) {
    if (const Pack pack = packs.get(id); pack.live_bytes == 0) {
      packs.erase(id);
      keys.push_back(pack.key());
    }
  }
  return keys;
}

void heal_packs(Volume& volume, Depth depth, Findings& findings) {
  ParityDirectory* directory = parity_of(volume);
  if (directory == nullptr) {
    return;
  }
  const std::set<PackId> met = directory->met_damage();
  for_each_in_use(volume, [&](const Pack& pack) {
    if (depth == Depth::kData || met.contains(pack.id) || !directory->has_wanted_parity(pack) ||
        volume.catalog().read()->packs.is_noted_damaged(pack.id) ||
        check_pack_file(volume, pack, Depth::kStructure)) {
      if (const HealingOutcome outcome = heal_pack(volume, pack); outcome.done) {
        findings.repaired(*outcome.done);
      } else if (outcome.failure) {
        findings.problem(*outcome.failure);
      }
    }
  });
}

void mend_keys(KeyIndex& keys) {
  if (!keys.is_sound()) {
    keys.rebuild();
  }
  while (!keys.catch_up()) {
  }
}

void mend_spares(Volume& volume, Findings& findings) {
  Progress unwatched;
  if (const std::vector<Path> damaged = find_damaged_spares(volume, unwatched); !damaged.empty()) {
    findings.repaired(replace_spares(volume, damaged, unwatched)
                          ? "replaced the damaged spare copies"
                          : "removed the damaged spare copies; there is no room for new ones");
  }
}

// A release that does not know the marks would reclaim those packs.
void note_kept_packs(Volume& volume) {
  Format format = volume.format();
  format.features.erase(kKeptPacksFeature);
  if (volume.catalog().read()->packs.keeps_any_for_repair()) {
    format.features[kKeptPacksFeature] = FeatureKind::kForWriting;
  }
  if (format != volume.format()) {
    write_format(volume.disk(), volume.layout(), format);
  }
}

// Returns how deep the last check must go to see all that is known to be wrong.
Depth repair_rows(const Layout& layout, VolumeOptions options, Harm harm, Depth depth,
                  const SealedPacks& sealed, Findings& findings) {
  const bool reindexes = harm >= Harm::kData;
  options.log = [](std::string_view) {};
  Volume volume(layout.root, options);
  const CacheHold hold(volume);
  if (reindexes) {
    volume.storage().keep_all();
  }
  // One commit holds all of this, so that a repair that is cut short starts again from the same.
  raise_id_counters(*volume.catalog().write(volume.catalog().owe()));
  mend_keys(volume.catalog().write(volume.catalog().owe())->keys);
  const Reindexed reindexed = reindexes ? reindex(volume, sealed, findings) : Reindexed();
  depth = reindexed.has_lost_some ? Depth::kData : depth;
  std::vector<PackKey> disowned;
  {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    repair_tree(*transaction, findings);
    keep_unplaced(*transaction, reindexed.newer, findings);
    recount(*transaction);
    disowned = disown_if_empty(transaction->packs, reindexed.with_stale_ids);
    mend_keys(transaction->keys);
    transaction.touch();
  }
  // The count may have been lost or gone back, and no copy must pass for this one.
  const std::vector<SpareCopy> spares = list_copies(layout.backups());
  volume.catalog().number_commits_after(
      std::max(volume.storage().copied_commit(), spares.empty() ? 0 : spares.front().commit));
  findings.repaired("recounted links, references and totals");
  volume.commit();
  // The volume is sound from here on. On a full disk it has to mount, so that room can be made.
  // While chunks are lost, another repair may yet find them there.
  if (Progress unwatched;
      !disowned.empty() && !reindexed.has_lost_some && !lacks_chunks(volume.catalog(), unwatched)) {
    for (const PackKey& key : disowned) {
      volume.storage().remove(key);
    }
  }
  if (reindexes) {
    runs_without(ENOSPC, [&] { drop_deleted_data(volume); });
  }
  heal_packs(volume, depth, findings);
  if (reindexes) {
    evacuate_packs(volume, depth, findings);
  }
  if (depth == Depth::kData || harm == Harm::kCatalogFile) {
    mend_spares(volume, findings);
  }
  note_kept_packs(volume);
  volume.close();
  return depth;
}

bool note_bad_copies(const Layout& layout, const VolumeOptions& options, Depth depth) {
  Progress unwatched;
  Volume volume(layout.root, options);
  const bool has_any =
      !audit_copies(volume, scrutiny_for(depth), Access::kReadWrite, unwatched).empty();
  volume.close();
  return has_any;
}

}  // namespace

Outcome check_and_repair(const Path& store, VolumeOptions options, Depth depth, Mandate mandate,
                         Findings& findings) {
  if (std::error_code ignored; !exists(Layout{store}.spare_format(), ignored)) {
    require_volume(store);
  }
  const Layout layout{canonical(store)};
  const auto lock = std::make_shared<StoreLock>(layout, options.log);
  AnchoredDisk disk(*options.disk, lock.get());
  options.disk = &disk;
  options.is_for_repair = true;
  options.remote.local_bytes = UINT64_MAX;  // How much a mount keeps is not known here.

  bool is_repaired = false;
  if (!check_format(disk, layout, mandate, findings, is_repaired)) {
    return Outcome::kDamaged;
  }
  // What a later release has added would look like damage.
  const Format format = read_format(disk, layout);
  Format as_its_owner_has_it = format;
  as_its_owner_has_it.features.erase(kReadOnlyFeature);
  require_writable(as_its_owner_has_it, layout);
  if (format.is_attached_read_only() && mandate != Mandate::kNone) {
    options.log("this STORE was attached with --read-only, so it is only checked");
    mandate = Mandate::kNone;
  }
  WithoutFiles first_findings(findings);
  Harm harm = diagnose(layout, options, depth, mandate, Stage::kBeforeRepair,
                       mandate == Mandate::kNone ? findings : first_findings);
  if (exists(layout.repair_marker())) {
    findings.problem("a repair is not finished");
    harm = std::max(harm, Harm::kData);
  }
  if (harm == Harm::kNone) {
    return is_repaired ? Outcome::kRepaired : Outcome::kClean;
  }
  if (mandate == Mandate::kNone) {
    if (harm == Harm::kData && format.is_remote && !format.is_attached_read_only()) {
      options.log(kDamageIsNotNoted);
    }
    return Outcome::kDamaged;
  }
  Reserve reserve(disk, layout.reserve());  // until a Volume has its own
  if (harm >= Harm::kData) {
    // A repair that has begun keeps the volume from mounting, so it had better be able to end.
    const auto storage =
        open_storage({disk, disk, layout, Access::kReadOnly, options.log}, format, options.remote);
    storage->require_reachable();
    if (harm == Harm::kCatalogFile && !prepare_catalog(reserve, layout, mandate == Mandate::kFull,
                                                       storage->copied_commit(), findings)) {
      return Outcome::kDamaged;
    }
  }
  mark_as_under_repair(reserve, layout);
  if (harm == Harm::kCatalogFile) {
    install_catalog(reserve, layout, findings);
  }
  const SealedPacks sealed = harm >= Harm::kData ? seal_open_packs(reserve, layout) : SealedPacks();
  depth = repair_rows(layout, options, harm, depth, sealed, findings);
  remove_file(disk, layout.repair_marker());
  sync_directory(disk, layout.root);
  if (format.is_remote && (note_bad_copies(layout, options, depth) || harm >= Harm::kData)) {
    VolumeOptions as_for_a_mount = options;
    as_for_a_mount.is_for_repair = false;
    as_for_a_mount.lock = lock;
    Volume volume(layout.root, as_for_a_mount);
    // The bucket may be another STORE's by now.
    runs_without(ESTALE, [&] { mend_bucket(volume, findings); });
    volume.close();
  }

  findings.begin_last_check();
  const bool is_sound =
      diagnose(layout, options, depth, mandate, Stage::kAfterRepair, findings) == Harm::kNone;
  return is_sound ? Outcome::kRepaired : Outcome::kDamaged;
}

}  // namespace dedupfs::store
