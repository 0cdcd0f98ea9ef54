#include "tools/chunk/comparison.h"

#include <algorithm>
#include <cmath>

#include "store/base/digest.h"
#include "tools/chunk/input.h"

namespace dedupfs::tools {
namespace {

template <class Work>
std::chrono::duration<double> time_of(Work work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::steady_clock::now() - start;
}

// With no input, every figure is zero.
template <class Part, class Whole>
double ratio(Part part, Whole whole) {
  return whole > 0 ? static_cast<double>(part) / static_cast<double>(whole) : 0;
}

}  // namespace

uint32_t Score::bin_len() const {
  return static_cast<uint32_t>((histogram_len + histogram.size() - 1) / histogram.size());
}

double Score::duplicate_share() const { return ratio(duplicate_bytes, findable_bytes); }

double Score::mean_len() const { return ratio(bytes, chunks); }

double Score::len_deviation() const {
  return std::sqrt(std::max(0.0, ratio(sum_of_squared_lens, chunks) - mean_len() * mean_len()));
}

double Score::share_at_max_len() const { return ratio(chunks_at_max_len, chunks); }

double Score::gigabytes_per_second() const { return ratio(bytes, cutting_time.count()) / 1e9; }

Comparison::Trial::Trial(const chunker::Params& params, uint32_t histogram_len)
    : score{.params = params, .histogram_len = histogram_len},
      splitter(chunker::Chunker(params), [this](ByteView chunk) {
        // The splitter is being timed, and counting is no part of its work.
        score.cutting_time -= time_of([&] { count(chunk); });
      }) {}

void Comparison::Trial::count(ByteView chunk) {
  const size_t len = chunk.size();
  ++score.chunks;
  score.bytes += len;
  score.duplicate_bytes += seen.insert(store::checksum(chunk)).second ? 0 : len;
  score.chunks_at_max_len += len == score.params.max_len ? 1 : 0;
  score.sum_of_squared_lens += static_cast<double>(len * len);
  ++score.histogram[std::min((len - 1) / score.bin_len(), score.histogram.size() - 1)];
}

Comparison::Comparison(const std::vector<chunker::Params>& chunkers) {
  // One scale for all, which leaves off the long thin tail that a generous max_len allows.
  uint32_t histogram_len = 0;
  for (const chunker::Params& params : chunkers) {
    histogram_len = std::max(histogram_len, std::min(params.max_len, 3 * params.avg_len));
  }
  for (const chunker::Params& params : chunkers) {
    trials_.emplace_back(params, histogram_len);
  }
}

void Comparison::write(ByteView piece) {
  for (Trial& trial : trials_) {
    trial.score.findable_bytes += piece.size();
    trial.score.cutting_time += time_of([&] { trial.splitter.write(piece); });
  }
}

void Comparison::end_file() {
  for (Trial& trial : trials_) {
    trial.score.cutting_time += time_of([&] { trial.splitter.finish(); });
  }
}

void Comparison::run(const Workload& workload) {
  for (size_t at = 0; at < workload.bytes.size(); at += kPieceBytes) {
    const ByteView rest = ByteView(workload.bytes).subspan(at);
    write(rest.first(std::min(kPieceBytes, rest.size())));
  }
  end_file();
  for (Trial& trial : trials_) {
    trial.score.findable_bytes -= workload.bytes.size() - workload.copied_bytes;
    trial.seen.clear();
  }
}

std::vector<Score> Comparison::scores() const {
  std::vector<Score> scores;
  scores.reserve(trials_.size());
  for (const Trial& trial : trials_) {
    scores.push_back(trial.score);
  }
  return scores;
}

}  // namespace dedupfs::tools
