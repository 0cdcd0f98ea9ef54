#include "tools/chunk/command_line.h"

#include <memory>

#include "tools/chunk/verbs.h"
#include "tools/common/chunker_options.h"
#include "tools/common/command.h"

namespace dedupfs::tools {
namespace {

constexpr const char* kFileHelp = "A file, or - for standard input";

struct SplitVerb {
  explicit SplitVerb(CLI::App& app)
      : verb(*app.add_subcommand(
            "split", "Print the offset, length and SHA-256 of each chunk a volume would make")),
        chunker(verb) {
    verb.add_option("FILE", path, kFileHelp)->required();
  }

  void run() const { split(path, chunker.params()); }

  CLI::App& verb;
  ChunkerOptions chunker;
  std::string path;
};

struct CompareVerb {
  explicit CompareVerb(CLI::App& app)
      : verb(*app.add_subcommand(
            "compare", "Score chunkers at one average size; by default, every rule and every sum")),
        chunkers(verb, Choose::kMany) {
    CLI::Option* paths = verb.add_option("PATH", request.paths, "Files or directories");
    CLI::Option* synthetic = verb.add_flag("--synthetic");
    synthetic->description("Use random data and an edited copy of it")->excludes(paths);
    add_count(verb, "--runs", request.runs, "Seeds to average over (default 1)", 1, 1000)
        ->needs(synthetic);
    verb.add_flag("--json", request.json, "Print JSON");
    verb.add_option("--svg", request.svg_path, "Also plot the size distributions")
        ->type_name("FILE");
    verb.callback([=] {
      if (paths->empty() && synthetic->empty()) {
        throw CLI::RequiredError("PATH or --synthetic");
      }
    });
  }

  void run(const Log& log) {
    request.chunkers = chunkers.settings();
    compare(request, log);
  }

  CLI::App& verb;
  ChunkerOptions chunkers;
  CompareRequest request;
};

struct QualityVerb {
  explicit QualityVerb(CLI::App& app)
      : verb(*app.add_subcommand("quality", "Score rolling sums for collisions and clustering")),
        sums(verb, Choose::kMany) {
    verb.add_option("FILE", request.path, kFileHelp)->required();
    add_count(verb, "--count", request.count, "Windows to hash (default 1000000)", 1, 100'000'000);
    verb.add_flag("--json", request.json, "Print JSON");
  }

  void run() {
    request.sums = sums.named_or_all();
    request.window = sums.window().value_or(request.window);
    quality(request);
  }

  CLI::App& verb;
  SumOptions sums;
  QualityRequest request;
};

}  // namespace

std::function<int()> add_verbs(CLI::App& app, const Log& log) {
  app.require_subcommand(1);
  const auto splitting = std::make_shared<SplitVerb>(app);
  const auto comparing = std::make_shared<CompareVerb>(app);
  const auto scoring = std::make_shared<QualityVerb>(app);
  return [=] {
    if (splitting->verb) {
      splitting->run();
    } else if (comparing->verb) {
      comparing->run(log);
    } else {
      scoring->run();
    }
    return 0;
  };
}

}  // namespace dedupfs::tools
