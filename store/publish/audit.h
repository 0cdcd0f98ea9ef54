#pragma once

#include "store/check/check.h"

// Holding what a volume's bucket has against what a restore needs. The volume may be in use. An
// outage throws, and is never taken for damage.
namespace dedupfs::store {

enum class Scrutiny {
  kListing,  // needs no passphrase
  kProbing,  // also reads the log's entry and small copies, and a byte of each part of large ones
  kReading
};

inline Scrutiny scrutiny_for(Depth depth) {
  return depth == Depth::kData ? Scrutiny::kReading : Scrutiny::kListing;
}

// What is wrong with the kept copies of the catalog, and with the log. If `access` allows, what is
// damaged is noted, so that the next copy replaces it. A STORE that owns no bucket has nothing
// wrong.
std::vector<std::string> audit_copies(Volume& volume, Scrutiny scrutiny, Access access,
                                      Progress& progress);

// These two look for packs in use, and read again those that were thought damaged. What is lost is
// copied from the cache if it can be, and else stays noted as damaged. They end with ENOSPC if
// there was no room to try.

struct PacksAudited {
  PackId first_waiting{};  // the first that may not have been uploaded by then
  bool has_changed_catalog = false;
};

// Of which packs a byte is read, beside listing them. If one of a sample fails, all are.
enum class Probing { kSample, kEveryPack };
PacksAudited audit_packs(Volume& volume, Probing probing, Progress& progress);
PacksAudited audit_packs_from(Volume& volume, PackId first, Progress& progress);

}  // namespace dedupfs::store
