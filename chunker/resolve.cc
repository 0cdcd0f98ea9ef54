#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "chunker/checks.h"
#include "chunker/mean_model.h"
#include "chunker/params.h"

namespace dedupfs::chunker {
namespace {

// The share by which the predicted mean may miss the average: well inside the model's own noise.
constexpr double kCloseEnough = 0.0005;

double mean_at(Settings settings, uint32_t avg_len, uint32_t threshold) {
  settings.avg_len = avg_len;
  return MeanModel(settings).mean_len({settings, threshold});
}

}  // namespace

Params resolve(const Settings& settings) {
  check_settings(settings);
  uint32_t low = 1;
  uint32_t high = highest_threshold();
  const auto shortest = std::llround(mean_at(settings, settings.min_len, high));
  const auto longest = std::llround(mean_at(settings, settings.max_len, low));
  if (settings.avg_len < shortest || settings.avg_len > longest) {
    throw std::invalid_argument("an average chunk size of " + std::to_string(settings.avg_len) +
                                " cannot be reached with minimum " +
                                std::to_string(settings.min_len) + " and maximum " +
                                std::to_string(settings.max_len) + "; choose from " +
                                std::to_string(shortest) + " to " + std::to_string(longest));
  }

  const MeanModel model(settings);
  Params params{settings, high};
  while (high - low > 1) {
    const auto middle = static_cast<uint32_t>(std::sqrt(static_cast<double>(low) * high));
    params.threshold = std::max(middle, low + 1);
    const double excess = model.mean_len(params) / settings.avg_len - 1;
    if (std::abs(excess) < kCloseEnough) {
      break;
    }
    (excess > 0 ? low : high) = params.threshold;
  }
  return params;
}

}  // namespace dedupfs::chunker
