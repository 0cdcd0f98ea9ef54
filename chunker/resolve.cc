#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "chunker/checks.h"
#include "chunker/mean_model.h"
#include "chunker/params.h"
#include "chunker/sums/options.h"

namespace dedupfs::chunker {
namespace {

// Shares by which the predicted mean may miss the average. The first is inside the model's own
// noise. The second is for sums with so few distinct hashes that the mean moves in jumps.
constexpr double kCloseEnough = 0.0005;
constexpr double kTolerable = 0.05;

// Finds where an increasing function comes nearest to zero. It halves the range by ratio, as a
// threshold may be of any magnitude.
template <class Function>
uint32_t solve(uint32_t low, uint32_t high, Function function) {
  uint32_t best = low;
  double best_miss = HUGE_VAL;
  for (uint64_t from = low, to = high; from <= to && best_miss > kCloseEnough;) {
    const auto middle =
        static_cast<uint32_t>(std::sqrt(static_cast<double>(from) * static_cast<double>(to)));
    const double value = function(middle);
    if (std::abs(value) < best_miss) {
      best = middle;
      best_miss = std::abs(value);
    }
    if (value < 0) {
      from = uint64_t{middle} + 1;
    } else {
      to = middle - 1;
    }
  }
  return best;
}

uint32_t highest_threshold(const Settings& settings) {
  uint32_t threshold = 0;
  for (uint32_t bit = 1U << 31; bit != 0; bit >>= 1) {
    if (!shreds_runs({settings, threshold | bit})) {
      threshold |= bit;
    }
  }
  return threshold;
}

// Only the default sum has a highest threshold, so its model serves for all.
void check_reachable(const Settings& settings) {
  const uint32_t longest = settings.max_len - 1;
  const double lowest_mean =
      MeanModel(defaults_of(SumKind::kMGear), 1).mean_len({settings, highest_threshold(settings)});
  const uint32_t shortest = std::min(static_cast<uint32_t>(lowest_mean) + 1, longest);
  check_range("with minimum " + std::to_string(settings.min_len) + " and maximum " +
                  std::to_string(settings.max_len) + ", the average chunk size",
              settings.avg_len, shortest, longest);
}

// The share by which chunks would be longer than was asked.
double excess(const MeanModel& model, const Params& params) {
  return model.mean_len(params) / params.avg_len - 1;
}

Params resolve_fixed(Params params) {
  check_range("the average chunk size", params.avg_len, params.min_len, params.max_len);
  params.min_len = params.avg_len;
  params.max_len = params.avg_len;
  return params;
}

void check_mean(const MeanModel& model, const Params& params) {
  if (std::abs(excess(model, params)) > kTolerable) {
    throw std::invalid_argument(
        name_of(params.sum.kind) + " has too few distinct hashes for an average chunk size of " +
        std::to_string(params.avg_len) + "; the nearest is " +
        std::to_string(std::llround(model.mean_len(params))) + ", or try another map or window");
  }
}

// For regression whose chunks are too short even with a threshold of zero.
Params resolve_grain(Params params) {
  const uint32_t range = params.max_len - params.min_len;
  const MeanModel model(params.sum, std::max(params.max_len - params.avg_len, range / 64));
  params.grain = solve(1, UINT32_MAX, [&](uint32_t grain) {
    params.grain = grain;
    return excess(model, params);
  });
  check_mean(model, params);
  return params;
}

Params resolve_threshold(const MeanModel& model, Params params) {
  params.threshold = solve(1, highest_threshold(params), [&](uint32_t threshold) {
    params.threshold = threshold;
    return -excess(model, params);
  });
  check_mean(model, params);
  return params;
}

}  // namespace

Params resolve(const Settings& settings) {
  Params params{settings};
  params.sum = with_defaults(settings.sum);
  check_bounds(params);
  if (params.rule == RuleKind::kFixed) {
    return resolve_fixed(params);
  }
  check_reachable(params);
  const MeanModel model(params.sum, params.avg_len - params.min_len);
  if (params.rule == RuleKind::kRegression && excess(model, params) < 0) {
    return resolve_grain(params);
  }
  return resolve_threshold(model, params);
}

}  // namespace dedupfs::chunker
