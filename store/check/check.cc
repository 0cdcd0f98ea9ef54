#include "store/check/check.h"

#include <fmt/core.h>

#include "store/check/catalog_check.h"
#include "store/check/damage_map.h"
#include "store/check/pack_check.h"
#include "store/check/parity_check.h"
#include "store/volume/catalog_age.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::store {
namespace {

// Passes findings on, and notes the harm that they stand for at the present stage of the check.
class Grading : public Findings {
 public:
  explicit Grading(Findings& findings) : findings_(findings) {}

  void problem(const std::string& description) override {
    worst = std::max(worst, stage);
    findings_.problem(description);
  }
  void damaged_file(const DamagedFile& file) override {
    worst = std::max(worst, stage);
    findings_.damaged_file(file);
  }
  void progress(uint64_t done, uint64_t total) override { findings_.progress(done, total); }

  Harm stage = Harm::kRows;
  Harm worst = Harm::kNone;

 private:
  Findings& findings_;
};

}  // namespace

std::vector<Path> check_spares(Volume& volume, Findings& findings, Progress& progress) {
  std::vector<Path> damaged = find_damaged_spares(volume, progress);
  for (const Path& path : damaged) {
    findings.problem(fmt::format("the spare copy backup/{} is damaged", path.filename().native()));
  }
  return damaged;
}

Harm check_volume(Volume& volume, Depth depth, Findings& findings) {
  if (!check_pages(volume.catalog().read()->database(), findings)) {
    return Harm::kCatalogFile;
  }
  Progress unwatched;
  try {
    require_latest_catalog(volume.disk(), volume.layout(), volume.storage().copied_commit());
    if (depth == Depth::kData) {
      drop_all_from_cache(volume);
    } else if (exists(volume.layout().wal())) {
      drop_from_cache(volume.layout().catalog());  // It may hold what the disk has refused.
    }
    volume.catalog().verify_file(unwatched);  // This reaches free pages too.
    Grading grading(findings);
    check_mended_pages(volume, grading);
    if (grading.worst == Harm::kNone && volume.catalog().mended_pages().was_unreadable) {
      grading.problem("a page of the catalog cannot be read");
    }
    // Only a new file is sure to lie on other sectors.
    if (grading.worst != Harm::kNone) {
      return Harm::kCatalogFile;
    }
    check_tree(*volume.catalog().read(), grading);
    check_counts(*volume.catalog().read(), grading);
    grading.stage = Harm::kData;
    check_chunk_rows(*volume.catalog().read(), grading);
    DamageMap damage(volume.catalog());
    check_packs(volume, depth, grading.worst, damage, grading);
    damage.name_files(grading);
    grading.stage = Harm::kRows;
    check_parity(volume, depth, grading);
    if (depth == Depth::kData) {
      check_spares(volume, grading, unwatched);
    }
    return grading.worst;
  } catch (const Damage& damage) {
    findings.problem(damage.what());
    return Harm::kCatalogFile;
  }
}

}  // namespace dedupfs::store
