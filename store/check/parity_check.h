#pragma once

#include "store/check/check.h"

namespace dedupfs::store {

// These come before a check, which is to read the disk and not the kernel's cache.
void drop_pack_from_cache(Volume& volume, const Pack& pack);
void drop_catalogs_from_cache(const Layout& layout);
void drop_all_from_cache(Volume& volume);

// Damage to a pack that has parity, or to that parity. It reads both.
std::optional<std::string> mendable_damage(Volume& volume, const Pack& pack);

// Reports that for every pack. Call it after their chunks have been checked to the same depth: it
// reads only what that has left out, or has needed parity for.
void check_parity(Volume& volume, Depth depth, Findings& findings);

// Reports the pages that the catalog's reads have taken from a spare copy.
void check_mended_pages(Volume& volume, Findings& findings);

// The packs in use that lack the parity that is wanted. That is no damage.
uint64_t count_without_parity(Volume& volume);

}  // namespace dedupfs::store
