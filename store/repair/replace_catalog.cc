#include "store/repair/replace_catalog.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "store/base/duration.h"
#include "store/check/catalog_check.h"
#include "store/mirror/records.h"
#include "store/sqlite/wal_layout.h"
#include "store/volume/catalog_age.h"
#include "store/volume/copy_files.h"
#include "store/volume/spare_pages.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kCacheBytes = 32 * kMiB;

Path draft_of(const Layout& layout) { return layout.root / "catalog.draft"; }
Path wal_of(const Path& database) { return database.native() + "-wal"; }

void remove_draft(Disk& disk, const Layout& layout) {
  remove_file(disk, draft_of(layout));
  remove_file(disk, wal_of(draft_of(layout)));
}

// The ids and totals are worked out later, with all other counts.
void complete_counters(Database& database, int64_t least_commit) {
  try {
    Counters::load(database);
  } catch (const Damage&) {
    const auto frozen =
        database.value<int64_t>("SELECT max(generation) FROM snapshots WHERE NOT is_deleted");
    const auto latest = database.value<int64_t>(R"(
        SELECT max(generation) FROM (
            SELECT generation FROM snapshots
            UNION SELECT max(born, died) FROM inodes UNION SELECT max(born, died) FROM entries
            UNION SELECT max(born, died) FROM xattrs UNION SELECT max(born, died) FROM extents))");
    Counters{.generation = latest.value_or(0) + 1,
             .frozen = frozen.value_or(0),
             .commits = least_commit + 1}
        .save(database, nullptr);
  }
}

// Throws Damage if a row that only the catalog knows is lost. The other tables are hints, or can
// be rebuilt from the packs.
void salvage(Disk& disk, const Layout& layout, int64_t least_commit, Wal wal) {
  if (!exists(layout.catalog())) {
    throw Damage("there is no catalog");
  }
  remove_draft(disk, layout);
  SparePages spare_pages(disk, layout);
  Database ruined(disk, layout.catalog(), Access::kReadOnly, kCacheBytes, wal, &spare_pages);
  const File empty(disk, draft_of(layout), O_WRONLY | O_CREAT | O_TRUNC);
  Database fresh(disk, draft_of(layout), Access::kReadWrite, kCacheBytes);
  fresh.run("BEGIN");
  fresh.run_script(Tables::schema());
  for (const char* table : {"inodes", "entries", "xattrs", "extents", "snapshots"}) {
    fresh.copy_rows(ruined, table);
  }
  for (const char* table : {"counters", "packs", "chunks", "sketches", "fragmented"}) {
    try {
      fresh.copy_rows(ruined, table);
    } catch (const Damage&) {
      continue;
    }
  }
  complete_counters(fresh, least_commit);
  fresh.run("COMMIT");
  fresh.close();
}

// A fold that was cut short leaves sound pages of two commits, which only the counts give away.
bool is_of_one_commit(Database& file) {
  struct Silent : Findings {
    void problem(const std::string& /*description*/) override { is_sound = false; }
    void damaged_file(const DamagedFile& /*file*/) override {}
    bool is_sound = true;
  } findings;
  if (!check_pages(file, findings)) {
    return false;
  }
  Tables tables(file, kCacheBytes);
  tables.counters = Counters::load(file);
  check_tree(tables, findings);
  check_counts(tables, findings);
  check_chunk_rows(tables, findings);
  return findings.is_sound;
}

void salvage_latest(Disk& disk, const Layout& layout, int64_t least_commit) {
  // A spare copy may have all of the file that the WAL goes on from.
  if (!exists(layout.catalog()) && exists(layout.wal()) && SparePages(disk, layout).has_sum()) {
    const File empty(disk, layout.catalog(), O_WRONLY | O_CREAT);
  }
  const Wal wal = way_to_latest_state(disk, layout, least_commit);
  if (wal == Wal::kIgnored) {
    SparePages spare_pages(disk, layout);
    if (Database file(disk, layout.catalog(), Access::kReadOnly, kCacheBytes, wal, &spare_pages);
        !is_of_one_commit(file)) {
      throw Damage("the catalog is not whole without its WAL");
    }
  }
  salvage(disk, layout, least_commit, wal);
}

// Gives zeros for each read that meets the WAL's first bad sector, so that the log ends before it.
// Any other failure stays one, since that frame may have been taken for good.
class ShortenedWal : public DiskLayer {
 public:
  ShortenedWal(Disk& below, Path path) : DiskLayer(below), path_(std::move(path)) {
    const File wal(below, path_, O_RDONLY);
    while (end_ < wal.size_bytes() && runs_without(EIO, [&] { wal.read(end_, kSectorBytes); })) {
      end_ += kSectorBytes;
    }
  }

  ssize_t pread(int fd, MutableByteView bytes, uint64_t offset) override {
    if (offset < end_ + kSectorBytes && end_ < offset + bytes.size() && leads_to(path_, fd)) {
      std::ranges::fill(bytes, 0);
      return std::ssize(bytes);
    }
    return disk_.pread(fd, bytes, offset);
  }

 private:
  const Path path_;
  uint64_t end_ = 0;
};

// The counts do not show a mixture of commits that differ only in where things are. The mark beside
// the sum is heeded when the catalog is opened, so this is for where that is lost.
bool may_be_half_folded(Disk& disk, const Layout& layout) {
  return !SparePages(disk, layout).last_fold() &&
         is_marked(File(disk, layout.wal(), O_RDONLY)).value_or(exists(layout.page_sum()));
}

// An earlier commit may be whole, and later than any spare copy.
bool salvage_earlier(Disk& disk, const Layout& layout, int64_t least_commit, Wal wal) {
  const std::vector<SpareCopy> copies = list_copies(layout.backups());
  try {
    if (wal == Wal::kUsed && (committed_bytes(File(disk, layout.wal(), O_RDONLY)) == 0 ||
                              way_to_latest_state(disk, layout, least_commit) != wal)) {
      return false;
    }
    SparePages spare_pages(disk, layout);
    Database file(disk, layout.catalog(), Access::kReadOnly, kCacheBytes, wal, &spare_pages);
    file.require_table("counters");
    const int64_t commit = Counters::load(file).commits;
    if (commit < least_commit || (!copies.empty() && commit <= copies.front().commit) ||
        !is_of_one_commit(file)) {
      return false;
    }
    salvage(disk, layout, least_commit, wal);
  } catch (const Damage&) {
    return false;
  }
  return true;
}

bool salvage_around_wal(Disk& disk, const Layout& layout, int64_t least_commit,
                        Findings& findings) {
  if (!exists(layout.catalog()) || !exists(layout.wal()) || may_be_half_folded(disk, layout)) {
    return false;
  }
  if (ShortenedWal shortened(disk, layout.wal());
      salvage_earlier(shortened, layout, least_commit, Wal::kUsed)) {
    findings.repaired(
        "rebuilt the catalog with as much of its WAL as can be read; any later changes are lost");
    return true;
  }
  if (salvage_earlier(disk, layout, least_commit, Wal::kIgnored)) {
    findings.repaired("rebuilt the catalog without its WAL; the changes in that are lost");
    return true;
  }
  return false;
}

bool restore(Disk& disk, const Layout& layout, int64_t least_commit, Findings& findings) {
  Progress unwatched;
  std::vector<SpareCopy> damaged;
  for (const Chain& chain : chains_of(list_copies(layout.backups()))) {
    const SpareCopy& copy = chain.back();
    const auto spoils_it = [&](const SpareCopy& file) { return is_in(chain, file); };
    if (copy.commit < least_commit || std::any_of(damaged.begin(), damaged.end(), spoils_it)) {
      continue;
    }
    try {
      remove_draft(disk, layout);
      expand_chain(disk, chain, draft_of(layout), unwatched);
      Database draft(disk, draft_of(layout), Access::kReadOnly, kCacheBytes);
      if (check_pages(draft, findings)) {
        findings.repaired(fmt::format(
            "restored the catalog from backup/{}, which is {} old; changes since then are lost",
            copy.path.filename().native(),
            describe_duration(Timestamp::now().seconds - copy.taken_s)));
        return true;
      }
    } catch (const Damage& damage) {
      findings.problem(damage.what());
      damaged = find_damaged_copies(disk, list_copies(layout.backups()), unwatched);
    }
  }
  findings.problem(
      least_commit > 0
          ? "the best copy of the catalog is in the bucket: use dedupfs-ctl attach --force"
          : "there is no good spare copy of the catalog in backup/");
  return false;
}

// The draft may then hold salvaged rows that are newer than any spare copy.
bool swap_was_interrupted(Disk& disk, const Layout& layout, Findings& findings) {
  if (!exists(layout.repair_marker()) || exists(layout.catalog()) || !exists(draft_of(layout))) {
    return false;
  }
  try {
    Database draft(disk, draft_of(layout), Access::kReadOnly, kCacheBytes);
    return check_pages(draft, findings);
  } catch (const Damage&) {
    return false;
  }
}

bool make_draft(Disk& disk, const Layout& layout, bool may_restore, int64_t least_commit,
                Findings& findings) {
  try {
    salvage_latest(disk, layout, least_commit);
    findings.repaired("rebuilt the catalog from its own rows; no file's rows were lost");
    return true;
  } catch (const Damage&) {
    if (!may_restore) {
      findings.problem("the catalog has to be restored from a spare copy, which takes -y");
      return false;
    }
    return salvage_around_wal(disk, layout, least_commit, findings) ||
           restore(disk, layout, least_commit, findings);
  }
}

}  // namespace

bool prepare_catalog(Disk& disk, const Layout& layout, bool may_restore, int64_t least_commit,
                     Findings& findings) {
  if (swap_was_interrupted(disk, layout, findings)) {
    return true;
  }
  bool has_draft = false;
  try {
    has_draft = make_draft(disk, layout, may_restore, least_commit, findings);
    if (has_draft) {
      Database draft(disk, draft_of(layout), Access::kReadOnly, kCacheBytes);
      for (const std::string& url : note_going_back(disk, layout, Counters::load(draft).commits)) {
        findings.repaired(fmt::format("noted that the mirror in {} has a later state", url));
      }
    }
  } catch (const Error&) {
    remove_draft(disk, layout);  // It may have filled the disk.
    throw;
  }
  if (!has_draft) {
    remove_draft(disk, layout);
  }
  return has_draft;
}

// The WAL moves second, so that the old catalog is never left standing without it.
void install_catalog(Disk& disk, const Layout& layout, Findings& findings) {
  make_directory(disk, layout.backups());
  Path kept;
  for (int count = 1; kept.empty() || exists(kept) || exists(wal_of(kept)); ++count) {
    kept = layout.backups() / fmt::format("ruined-{}.db", count);
  }
  if (exists(layout.catalog())) {
    rename_file(disk, layout.catalog(), kept);
    findings.repaired(
        fmt::format("kept the ruined catalog as backup/{}", kept.filename().native()));
  }
  if (exists(layout.wal())) {
    rename_file(disk, layout.wal(), wal_of(kept));
  }
  sync_directory(disk, layout.backups());
  sync_directory(disk, layout.root);
  // Until here, a repair that is run again needs it to read the old catalog.
  SparePages(disk, layout).erase();
  rename_file(disk, draft_of(layout), layout.catalog());
  sync_directory(disk, layout.root);
}

}  // namespace dedupfs::store
