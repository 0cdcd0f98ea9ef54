#pragma once

#include "chunker/params.h"

namespace dedupfs::chunker {

// Both throw std::invalid_argument for values that a Chunker cannot work with.
void check_settings(const Settings& settings);
void check_params(const Params& params);

// The highest threshold at which no run of one byte value makes a cut.
uint32_t highest_threshold();

}  // namespace dedupfs::chunker
