#pragma once

#include <set>

#include "store/base/progress.h"
#include "store/volume/volume.h"

namespace dedupfs::store {

// A pack's name covers its records only by their checksums, which can be forged.
struct PackProof {
  std::vector<uint64_t> forged;    // the offsets of the records that do not match their addresses
  std::set<Digest> lacking_bases;  // of the deltas that could not be checked
  bool is_complete = true;         // false if the volume needs such a delta
};

// Holds the intact records in a pack's bytes against their addresses. The volume gives the bases
// that are not among them. Any thread may call.
PackProof prove_pack(Volume& volume, ByteView pack, Progress& progress);

}  // namespace dedupfs::store
