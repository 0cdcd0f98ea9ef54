#pragma once

#include "tests/coherence/system.h"

namespace dedupfs::coherence {

// Gives the bytes from `offset` on of the endless content that `key` names. None is zero.
void fill_pattern(uint64_t key, uint64_t offset, Bytes into);

}  // namespace dedupfs::coherence
