#pragma once

#include <string>

#include "chunker/params.h"

namespace dedupfs::chunker {

// These throw std::invalid_argument, with one line that names the value and its range.
void check_range(const std::string& name, uint32_t value, uint32_t lowest, uint32_t highest);
void check_bounds(const Settings& settings);  // Its sum must have been through with_defaults.
void check_params(const Params& params);

// Whether the default sum would cut some run of one byte value at min_len, and so turn padding into
// the most chunks possible. Other sums are left as their authors made them: this is false for them.
bool shreds_runs(const Params& params);

}  // namespace dedupfs::chunker
