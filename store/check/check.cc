#include "store/check/check.h"

#include "store/check/catalog_check.h"
#include "store/check/damage_map.h"
#include "store/check/pack_check.h"

namespace dedupfs::store {

void check_volume(Volume& volume, Depth depth, Findings& findings) {
  try {
    if (!check_pages(*volume.catalog().read(), findings)) {
      return;
    }
    check_rows(*volume.catalog().read(), findings);
    DamageMap damage(volume.catalog());
    check_packs(volume, depth, damage, findings);
    damage.name_files(findings);
  } catch (const Damage& damage) {
    findings.problem(damage.what());
  }
}

}  // namespace dedupfs::store
