#include <fmt/core.h>

#include <algorithm>

#include "tools/chunk/reports.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kColumns = 4;
constexpr size_t kBarWidth = 6;
constexpr size_t kPlotWidth = kBarWidth * std::tuple_size_v<decltype(Score::histogram)>;
constexpr size_t kPlotHeight = 90;
constexpr size_t kMargin = 24;
constexpr size_t kPanelWidth = kPlotWidth + kMargin;
constexpr size_t kPanelHeight = kPlotHeight + 3 * kMargin;

double share_in(const Score& score, uint64_t count) {
  return static_cast<double>(count) / static_cast<double>(std::max<uint64_t>(score.chunks, 1));
}

// A spike, such as all of the fixed rule's chunks, would flatten every other bar. So the scale goes
// by each histogram's second fullest bin, and a bar beyond it is cut short and labelled.
double full_scale(const std::vector<Score>& scores) {
  double scale = 0.05;
  for (const Score& score : scores) {
    auto counts = score.histogram;
    std::sort(counts.rbegin(), counts.rend());
    scale = std::max(scale, 1.25 * share_in(score, counts[1]));
  }
  return scale;
}

// Its origin is the left end of the axis.
std::string panel(const Score& score, double scale) {
  std::string svg = fmt::format(
      "<text y='-{}' font-weight='bold'>{} {}</text>\n"
      "<text y='-{}'>{:.1f}% duplicates</text>\n"
      "<path d='M0 0.5H{}' stroke='#666'/>\n"
      "<text y='14'>0</text><text x='{}' y='14' text-anchor='end'>{}</text>\n",
      kPlotHeight + 20, name_of(score.params.sum.kind), name_of(score.params.rule), kPlotHeight + 6,
      100 * score.duplicate_share(), kPlotWidth, kPlotWidth, format_size(score.histogram_len));
  for (size_t bin = 0; bin < score.histogram.size(); ++bin) {
    const double share = share_in(score, score.histogram[bin]);
    svg += fmt::format("<rect x='{0}' y='-{1:.1f}' width='{2}' height='{1:.1f}' fill='#3572a5'/>\n",
                       bin * kBarWidth, std::min(share / scale, 1.0) * kPlotHeight, kBarWidth - 1);
    if (share > scale) {
      svg += fmt::format("<text x='{}' y='-{}' text-anchor='end'>{:.0f}% ↑</text>\n",
                         static_cast<int>(bin * kBarWidth) - 2, kPlotHeight - 10, 100 * share);
    }
  }
  return svg;
}

}  // namespace

std::string as_svg(const std::vector<Score>& scores) {
  const double scale = full_scale(scores);
  const size_t rows = (scores.size() + kColumns - 1) / kColumns;
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}'"
      " font-family='sans-serif' font-size='11'>\n"
      "<rect width='100%' height='100%' fill='white'/>\n"
      "<text x='{2}' y='{2}' font-size='13'>Chunks by size. Full height is {3:.0f}%.</text>\n",
      kMargin + std::clamp<size_t>(scores.size(), 2, kColumns) * kPanelWidth,
      2 * kMargin + rows * kPanelHeight, kMargin, 100 * scale);
  for (size_t i = 0; i < scores.size(); ++i) {
    svg += fmt::format("<g transform='translate({} {})'>\n{}</g>\n",
                       kMargin + i % kColumns * kPanelWidth, (i / kColumns + 1) * kPanelHeight + 8,
                       panel(scores[i], scale));
  }
  return svg + "</svg>\n";
}

}  // namespace dedupfs::tools
