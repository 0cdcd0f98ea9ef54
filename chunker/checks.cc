#include "chunker/checks.h"

#include <algorithm>
#include <stdexcept>

#include "chunker/rule.h"
#include "chunker/sums/mgear.h"
#include "chunker/sums/options.h"

namespace dedupfs::chunker {
namespace {

constexpr uint32_t kLowestHashOfRun = [] {
  uint32_t lowest = UINT32_MAX;
  for (uint32_t byte = 0; byte <= UINT8_MAX; ++byte) {
    lowest = std::min(lowest, mgear::hash_of_run(byte));
  }
  return lowest;
}();

}  // namespace

void check_range(const std::string& name, uint32_t value, uint32_t lowest, uint32_t highest) {
  if (value < lowest || value > highest) {
    throw std::invalid_argument(name + " must be from " + std::to_string(lowest) + " to " +
                                std::to_string(highest) + ", not " + std::to_string(value));
  }
}

void check_bounds(const Settings& settings) {
  // A rule that goes by content needs an average strictly between its bounds.
  const uint32_t gap = settings.rule == RuleKind::kFixed ? 0 : 2;
  check_range("the maximum chunk size", settings.max_len, kShortestMinLen + gap, kLongestMaxLen);
  check_range("with maximum " + std::to_string(settings.max_len) + ", the minimum chunk size",
              settings.min_len, kShortestMinLen, settings.max_len - gap);
  if (settings.sum.window >= settings.min_len) {
    throw std::invalid_argument("the window must be shorter than the minimum chunk size, " +
                                std::to_string(settings.min_len));
  }
}

void check_params(const Params& params) {
  if (with_defaults(params.sum) != params.sum) {
    throw std::invalid_argument("an option of " + name_of(params.sum.kind) + " is missing");
  }
  check_bounds(params);
  check_range("the average chunk size", params.avg_len, params.min_len, params.max_len);
  check_range("the chunker's grain", params.grain, 1,
              params.rule == RuleKind::kRegression ? UINT32_MAX : 1);
  if (params.rule == RuleKind::kFixed && params.min_len != params.max_len) {
    throw std::invalid_argument("fixed chunks need equal minimum and maximum sizes");
  }
  if (shreds_runs(params)) {
    throw std::invalid_argument("the chunker's threshold " + std::to_string(params.threshold) +
                                " would cut runs of one byte at the minimum size");
  }
}

bool shreds_runs(const Params& params) {
  return is_default(params.sum) && Rule(params).threshold(params.min_len) > kLowestHashOfRun;
}

}  // namespace dedupfs::chunker
