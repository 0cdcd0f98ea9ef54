#include "tools/chunk/verbs.h"
#include "tools/common/chunker_options.h"
#include "tools/common/command.h"

int main(int argc, char** argv) {
  using namespace dedupfs;
  using namespace dedupfs::tools;

  Command command("dedupfs-chunk", "Runs dedupfs's chunkers by themselves, on your own data.");
  CLI::App& app = command.options();
  app.require_subcommand(1);

  CLI::App& split_verb = *app.add_subcommand(
      "split", "Print the offset, length and SHA-256 of each chunk that a volume would make");
  const ChunkerOptions split_chunker(split_verb);
  std::string split_path;
  split_verb.add_option("FILE", split_path, "A file, or - for standard input")->required();

  CLI::App& compare_verb = *app.add_subcommand(
      "compare", "Score chunkers at one average size; by default, every rule and every sum");
  const ChunkerOptions compared(compare_verb, Choose::kMany);
  CompareRequest comparing;
  CLI::Option* paths = compare_verb.add_option("PATH", comparing.paths, "Files or directories");
  CLI::Option* synthetic = compare_verb.add_flag("--synthetic")
                               ->description("Use random data and an edited copy of it")
                               ->excludes(paths);
  compare_verb.add_option("--runs", comparing.runs, "Seeds to average over (default 1)")
      ->check(CLI::Range(1, 1000))
      ->needs(synthetic);
  compare_verb.add_flag("--json", comparing.json, "Print JSON");
  compare_verb.add_option("--svg", comparing.svg_path, "Also plot the size distributions")
      ->type_name("FILE");
  compare_verb.callback([&] {
    if (paths->empty() && synthetic->empty()) {
      throw CLI::RequiredError("PATH or --synthetic");
    }
  });

  CLI::App& quality_verb =
      *app.add_subcommand("quality", "Score rolling sums for collisions and clustering");
  const SumOptions scored(quality_verb, Choose::kMany);
  QualityRequest scoring;
  quality_verb.add_option("FILE", scoring.path, "A file, or - for standard input")->required();
  quality_verb.add_option("--count", scoring.count, "Windows to hash (default 1000000)")
      ->check(CLI::Range(1, 100'000'000));
  quality_verb.add_flag("--json", scoring.json, "Print JSON");

  return command.run(argc, argv, [&] {
    if (split_verb) {
      split(split_path, split_chunker.params());
    } else if (compare_verb) {
      comparing.chunkers = compared.settings();
      compare(comparing, command.log());
    } else {
      scoring.sums = scored.sums(chunker::every<chunker::SumKind>());
      scoring.window = scored.window().value_or(scoring.window);
      quality(scoring);
    }
    return 0;
  });
}
