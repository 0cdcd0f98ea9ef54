#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "tools/chunk/reports.h"
#include "tools/common/sizes.h"
#include "tools/common/terminal.h"

namespace dedupfs::tools {
namespace {

// One character to a bin, scaled to the fullest. Only an empty bin is blank.
std::string sparkline(const Score& score) {
  constexpr std::array kHeights = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
  const uint64_t fullest =
      std::max<uint64_t>(1, *std::max_element(score.histogram.begin(), score.histogram.end()));
  std::string line;
  for (const uint64_t count : score.histogram) {
    line += kHeights[(count * (kHeights.size() - 1) + fullest - 1) / fullest];
  }
  return line;
}

std::string percent(double share) { return fmt::format("{:.1f}%", 100 * share); }

}  // namespace

std::string as_table(const std::vector<Score>& scores) {
  constexpr std::string_view kRow = "{:<9} {:<11} {:>10} {:>10} {:>10} {:>6} {:>5}  {}";
  const Score& first = scores.front();
  std::string table =
      bold(fmt::format(kRow, "rollsum", "cut", "duplicates", "mean", "deviation", "at max", "GB/s",
                       "histogram, 0 to " + format_size(first.histogram_len))) +
      "\n";
  for (const Score& score : scores) {
    table += fmt::format(
        kRow, name_of(score.params.sum.kind), name_of(score.params.rule),
        percent(score.duplicate_share()), format_size(std::llround(score.mean_len())),
        format_size(std::llround(score.len_deviation())), percent(score.share_at_max_len()),
        fmt::format("{:.1f}", score.gigabytes_per_second()),
        fmt::format("|{}|\n", sparkline(score)));
  }
  return table + fmt::format("Duplicates are a share of the {} {}.\n",
                             format_size(first.findable_bytes),
                             first.findable_bytes == first.bytes ? "read" : "copied");
}

std::string as_table(const std::vector<Quality>& qualities) {
  std::string table = bold("rollsum   map   distinct windows collisions clustering  score") + "\n";
  for (const Quality& quality : qualities) {
    table +=
        fmt::format("{:<9} {:<5} {:>16} {:>10.4f} {:>10.4f} {:>6.4f}\n", name_of(quality.sum.kind),
                    name_of(*quality.sum.map), with_commas(quality.windows), quality.collisions,
                    quality.clustering, quality.score());
  }
  return table + "An ideal hash scores 1.\n";
}

}  // namespace dedupfs::tools
