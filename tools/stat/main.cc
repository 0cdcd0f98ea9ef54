#include <fmt/core.h>

#include "tools/common/command.h"
#include "tools/common/format_options.h"
#include "tools/common/printable.h"
#include "tools/stat/reports.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

class Stat {
 public:
  explicit Stat(Command& command)
      : log_(command.log()),
        format_group_(
            *command.options().add_option_group("Options of mkfs.dedupfs, for --estimate")),
        format_options_(format_group_) {
    CLI::App& app = command.options();
    app.add_option("PATH", words_, "A mount point, a STORE, or paths inside one mount")->required();
    auto* json = app.add_flag("--json", as_json_, "Print one JSON object");
    depth_option_ = add_count(app, "--depth", depth_, "List where the space goes, N levels down");
    top_option_ = add_count(app, "--top", top_, "List only the N paths that would free the most");
    auto* histogram =
        app.add_flag("--histogram", with_histograms_, "Draw chunk sizes and reference counts");
    auto* prometheus =
        app.add_flag("--prometheus", as_prometheus_, "Print the Prometheus text format")
            ->excludes(json, depth_option_, top_option_, histogram);
    app.add_flag("--estimate", is_estimate_, "Predict what ordinary directories would take")
        ->excludes(prometheus, depth_option_, top_option_, histogram);
  }

  void run() {
    if (!is_estimate_ && format_group_.count_all() > 0) {
      throw CLI::ValidationError("the options of mkfs.dedupfs go with --estimate");
    }
    const std::vector<Path> paths(words_.begin(), words_.end());
    const Json figures =
        is_estimate_ ? estimate_figures(paths, format_options_.format(), log_) : measure(paths);
    if (as_json_) {
      fmt::print("{}\n", figures.dump(2));
    } else if (as_prometheus_) {
      print_prometheus(figures, is_whole(figures) ? std::vector<Path>() : paths);
    } else {
      print(figures);
    }
  }

 private:
  static bool is_whole(const Json& figures) { return figures.contains("disk_bytes"); }

  Json measure(const std::vector<Path>& paths) const {
    const bool is_volume = paths.size() == 1 && names_a_volume(paths.front());
    const auto client = connect(is_volume ? paths.front() : locate(paths.front()).mount.mountpoint,
                                store::Access::kReadOnly, log_);
    Json figures = {{"store", printable(client->store().native())}};
    figures.update(is_volume ? volume_figures(client->ask({{"verb", "statistics"}}))
                             : usage_figures(paths));
    if (*depth_option_ || *top_option_) {
      figures["entries"] = breakdown_figures(paths, depth_, top_, log_);
    }
    if (with_histograms_) {
      figures["histograms"] = histogram_figures(*client);
    }
    return figures;
  }

  void print(const Json& figures) const {
    if (is_whole(figures)) {
      print_volume_report(figures, is_estimate_);
    } else {
      print_usage_report(figures);
    }
    if (figures.contains("entries")) {
      print_breakdown(figures.at("entries"));
    }
    if (with_histograms_) {
      print_histograms(figures.at("histograms"));
    }
  }

  const Log log_;
  CLI::App& format_group_;
  FormatOptions format_options_;
  CLI::Option* depth_option_;
  CLI::Option* top_option_;

  std::vector<std::string> words_;
  uint32_t depth_ = 1;
  uint32_t top_ = UINT32_MAX;
  bool as_json_ = false;
  bool as_prometheus_ = false;
  bool with_histograms_ = false;
  bool is_estimate_ = false;
};

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  Command command("dedupfs-stat", "Shows the space that a dedupfs volume, or paths in one, take.");
  Stat stat(command);
  return command.run(argc, argv, [&] {
    stat.run();
    return 0;
  });
}
