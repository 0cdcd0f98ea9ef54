#pragma once

#include "chunker/sums/sum.h"

namespace dedupfs::chunker {

// MGear over unmapped bytes, on the widest vectors that this CPU has.
std::unique_ptr<Sum> make_vector_mgear();

}  // namespace dedupfs::chunker
