#pragma once

#include <string>
#include <vector>

#include "tools/chunk/comparison.h"
#include "tools/chunk/hash_quality.h"

// Each takes at least one row, and returns whole lines.
namespace dedupfs::tools {

std::string as_table(const std::vector<Score>& scores);
std::string as_table(const std::vector<Quality>& qualities);

// An array with an object for each row. Shares go from 0 to 1.
std::string as_json(const std::vector<Score>& scores);
std::string as_json(const std::vector<Quality>& qualities);

// A small histogram of chunk sizes for each score, all on one scale.
std::string as_svg(const std::vector<Score>& scores);

}  // namespace dedupfs::tools
