#include "store/check/check.h"

#include "store/check/catalog_check.h"
#include "store/check/damage_map.h"
#include "store/check/pack_check.h"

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

Harm check_volume(Volume& volume, Depth depth, Findings& findings) {
  if (!check_pages(volume.catalog().read()->database, findings)) {
    return Harm::kCatalogFile;
  }
  try {
    // This reaches free pages too. After a crash, a page may be torn that the WAL mends.
    if (Progress unwatched; !exists(volume.layout().wal())) {
      volume.catalog().verify_file(unwatched);
    }
    Grading grading(findings);
    check_tree(*volume.catalog().read(), grading);
    check_counts(*volume.catalog().read(), grading);
    grading.stage = Harm::kData;
    check_chunk_rows(*volume.catalog().read(), grading);
    DamageMap damage(volume.catalog());
    check_packs(volume, depth, grading.worst, damage, grading);
    damage.name_files(grading);
    return grading.worst;
  } catch (const Damage& damage) {
    findings.problem(damage.what());
    return Harm::kCatalogFile;
  }
}

}  // namespace dedupfs::store
