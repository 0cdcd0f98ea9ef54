#include "tools/chunk/verbs.h"

#include <fmt/core.h>

#include <fstream>

#include "store/base/digest.h"
#include "tools/chunk/input.h"
#include "tools/chunk/reports.h"

namespace dedupfs::tools {
namespace {

std::vector<chunker::Params> resolve_those_possible(const std::vector<chunker::Settings>& chunkers,
                                                    const Log& log) {
  std::vector<chunker::Params> resolved;
  std::vector<std::string> refusals;
  for (const chunker::Settings& settings : chunkers) {
    try {
      resolved.push_back(chunker::resolve(settings));
    } catch (const std::invalid_argument& error) {
      refusals.push_back(fmt::format("{} {}: {}", name_of(settings.sum.kind),
                                     name_of(settings.rule), error.what()));
    }
  }
  if (resolved.empty()) {
    throw std::invalid_argument(refusals.at(0));
  }
  for (const std::string& refusal : refusals) {
    log("leaving out " + refusal);
  }
  return resolved;
}

void write_file(const std::string& path, const std::string& text) {
  std::ofstream file(path);
  throw_errno_if(!(file << text << std::flush), "write", path);
}

}  // namespace

void split(const std::string& path, const chunker::Params& params) {
  uint64_t offset = 0;
  chunker::Splitter splitter(chunker::Chunker(params), [&](ByteView chunk) {
    fmt::print("{} {} {}\n", offset, chunk.size(), store::to_hex(store::sha256(chunk)));
    offset += chunk.size();
  });
  Reader().read(path, [&](ByteView piece) { splitter.write(piece); });
  splitter.finish();
}

void compare(const CompareRequest& request, const Log& log) {
  Comparison comparison(resolve_those_possible(request.chunkers, log));
  if (request.paths.empty()) {
    for (uint64_t seed = 1; seed <= request.runs; ++seed) {
      comparison.run(Workload(seed));
    }
  }
  Reader reader;
  for (const std::string& path : files_in(request.paths)) {
    reader.read(path, [&](ByteView piece) { comparison.write(piece); });
    comparison.end_file();
  }
  const std::vector<Score> scores = comparison.scores();
  fmt::print("{}", request.json ? as_json(scores) : as_table(scores));
  if (!request.svg_path.empty()) {
    write_file(request.svg_path, as_svg(scores));
  }
}

void quality(const QualityRequest& request) {
  Bytes data;
  Reader().read(
      request.path, [&](ByteView piece) { append(data, piece); },
      lead_in_bytes(request.window) + request.count);
  const std::vector<Quality> qualities = measure_quality(request.sums, request.window, data);
  fmt::print("{}", request.json ? as_json(qualities) : as_table(qualities));
}

}  // namespace dedupfs::tools
