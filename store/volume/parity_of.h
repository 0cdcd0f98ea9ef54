#pragma once

#include "store/packs/parity_directory.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// Null for a volume in a bucket.
ParityDirectory* parity_of(Volume& volume);

// Visits each sealed pack that has live records, holding no lock. None for a volume in a bucket.
void for_each_in_use(Volume& volume, const std::function<void(const Pack&)>& visit);

// Whether it has been sealed and moved to its storage.
bool is_in_place(Volume& volume, const Pack& pack);

// Whether it is in use, lacks the parity that is set, and is not known to be too damaged for any.
bool awaits_parity(Volume& volume, const Pack& pack);

}  // namespace dedupfs::store
