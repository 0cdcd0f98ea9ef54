#include "chunker/checks.h"

#include <algorithm>
#include <stdexcept>

#include "chunker/sums/mgear.h"

namespace dedupfs::chunker {
namespace {

void check_range(const std::string& name, uint32_t value, uint32_t lowest, uint32_t highest) {
  if (value < lowest || value > highest) {
    throw std::invalid_argument(name + " must be from " + std::to_string(lowest) + " to " +
                                std::to_string(highest) + ", not " + std::to_string(value));
  }
}

}  // namespace

void check_settings(const Settings& settings) {
  check_range("the maximum chunk size", settings.max_len, kShortestMinLen, kLongestMaxLen);
  check_range("the minimum chunk size", settings.min_len, kShortestMinLen, settings.max_len);
}

void check_params(const Params& params) {
  check_settings(params);
  check_range("the average chunk size", params.avg_len, params.min_len, params.max_len);
  check_range("the chunker's threshold", params.threshold, 0, highest_threshold());
}

uint32_t highest_threshold() {
  uint32_t lowest = UINT32_MAX;
  for (uint32_t byte = 0; byte <= UINT8_MAX; ++byte) {
    lowest = std::min(lowest, mgear::hash_of_run(byte));
  }
  return lowest;
}

}  // namespace dedupfs::chunker
