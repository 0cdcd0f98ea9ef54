#include "tools/chunk/hash_quality.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "chunker/sums/mgear.h"
#include "chunker/sums/options.h"
#include "chunker/sums/sum.h"
#include "store/base/digest.h"
#include "store/base/error.h"

namespace dedupfs::tools {
namespace {

constexpr double kValues = 0x1p32;
constexpr double kClusters = 0x1p16;

uint32_t cluster_of(uint32_t value) { return value % (1 << 20) / 16; }

// Takes the bucket of each entry.
double evenness(std::vector<uint32_t> entries, double buckets) {
  std::sort(entries.begin(), entries.end());
  double sum_of_squares = 0;
  for (auto first = entries.begin(); first != entries.end();) {
    const auto last = std::find_if(first, entries.end(), [&](uint32_t e) { return e != *first; });
    sum_of_squares += std::pow(static_cast<double>(last - first), 2);
    first = last;
  }
  const double mean = static_cast<double>(entries.size()) / buckets;
  const double variance = sum_of_squares / buckets - mean * mean;
  return (buckets - 1) / buckets * mean / variance;
}

// `contents` stands for the bytes of each window, up to the last in `data`.
Quality measure(const chunker::SumSettings& settings, const std::vector<uint64_t>& contents,
                ByteView data) {
  const auto sum = chunker::make_sum(settings);
  const auto hashes = chunker::all_hashes(*sum, data.last(sum->window() + contents.size()));
  std::vector<std::pair<uint32_t, uint64_t>> windows(contents.size());
  for (size_t i = 0; i < windows.size(); ++i) {
    windows[i] = {chunker::as_published(settings.kind, hashes[i]), contents[i]};
  }
  std::sort(windows.begin(), windows.end());
  windows.erase(std::unique(windows.begin(), windows.end()), windows.end());

  std::vector<uint32_t> values;
  std::vector<uint32_t> clusters;
  for (const auto& [value, content] : windows) {
    values.push_back(value);
    clusters.push_back(cluster_of(value));
  }
  return {settings, windows.size(), evenness(std::move(values), kValues),
          evenness(std::move(clusters), kClusters)};
}

}  // namespace

double Quality::score() const {
  const auto weight = [](double buckets) { return std::log(std::sqrt(buckets / 2)); };
  const double share = weight(kValues) / (weight(kValues) + weight(kClusters));
  return std::pow(collisions, share) * std::pow(clustering, 1 - share);
}

size_t lead_in_bytes(uint32_t window) { return std::max<size_t>(window, chunker::mgear::kWindow); }

std::vector<Quality> measure_quality(const std::vector<chunker::SumSettings>& sums, uint32_t window,
                                     ByteView data) {
  const size_t lead_in = lead_in_bytes(window);
  if (data.size() <= lead_in) {
    throw Error(EINVAL, "scoring needs more than " + std::to_string(lead_in) + " bytes");
  }
  std::vector<uint64_t> contents;
  for (size_t end = lead_in + 1; end <= data.size(); ++end) {
    contents.push_back(store::checksum(data.subspan(end - window, window)));
  }
  std::vector<Quality> qualities;
  for (chunker::SumSettings sum : sums) {
    sum.window = chunker::defaults_of(sum.kind).window ? std::optional(window) : std::nullopt;
    qualities.push_back(measure(chunker::with_defaults(sum), contents, data));
  }
  return qualities;
}

}  // namespace dedupfs::tools
