#pragma once

#include <vector>

#include "store/format/format.h"
#include "tools/control/client.h"

// Each report is first made as the object that --json prints, and the other forms show that.
namespace dedupfs::tools {

// A whole volume. `statistics` is as `to_json` gives them.
Json volume_figures(const Json& statistics);
void print_volume_report(const Json& figures, bool is_estimate);

// What a volume holding these directories would take. `log` hears of each file that cannot be read.
Json estimate_figures(const std::vector<Path>& directories, const store::Format& format,
                      const Log& log);

// Paths in one mount, taken together.
Json usage_figures(const std::vector<Path>& paths);
void print_usage_report(const Json& figures);

// The `top` largest of the paths and of what lies up to `depth` levels below them.
Json breakdown_figures(const std::vector<Path>& paths, unsigned depth, size_t top, const Log& log);
void print_breakdown(const Json& entries);

Json histogram_figures(Client& client);
void print_histograms(const Json& histograms);

// Prints each number in `figures` as a gauge. `paths` is empty for a whole volume.
void print_prometheus(const Json& figures, const std::vector<Path>& paths);

}  // namespace dedupfs::tools
