#include <fmt/core.h>

#include "tools/common/sizes.h"
#include "tools/common/terminal.h"
#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kHistogramWidth = 36;

// From the first power of two that has chunks to the last.
Json buckets_of(const std::vector<uint64_t>& counts) {
  const auto has_chunks = [](uint64_t count) { return count > 0; };
  const size_t first = std::find_if(counts.begin(), counts.end(), has_chunks) - counts.begin();
  const size_t end = counts.rend() - std::find_if(counts.rbegin(), counts.rend(), has_chunks);
  Json buckets = Json::array();
  for (size_t power = first; power < end; ++power) {
    const uint64_t from = uint64_t{1} << power;
    buckets.push_back({{"from", from}, {"to", 2 * from - 1}, {"chunks", counts[power]}});
  }
  return buckets;
}

void print_histogram(const std::string& title, const Json& buckets,
                     std::string (*label)(uint64_t)) {
  double largest = 1;
  for (const Json& bucket : buckets) {
    largest = std::max(largest, bucket.at("chunks").get<double>());
  }
  fmt::print("\n{}\n", bold(title));
  for (const Json& bucket : buckets) {
    fmt::print("  from {:>10}  {} {:>11}\n", label(bucket.at("from")),
               bar(bucket.at("chunks").get<double>() / largest, kHistogramWidth),
               with_commas(bucket.at("chunks")));
  }
}

}  // namespace

Json histogram_figures(Client& client) {
  const Json counts = client.ask({{"verb", "histograms"}});
  return {{"chunk_bytes", buckets_of(counts.at("lengths"))},
          {"references", buckets_of(counts.at("refs"))}};
}

void print_histograms(const Json& histograms) {
  print_histogram("Chunks by size", histograms.at("chunk_bytes"), format_size);
  print_histogram("Chunks by number of references", histograms.at("references"), with_commas);
}

}  // namespace dedupfs::tools
