#pragma once

#include <array>
#include <chrono>
#include <deque>
#include <unordered_set>
#include <vector>

#include "chunker/splitter.h"
#include "store/base/bytes.h"
#include "tools/chunk/workload.h"

namespace dedupfs::tools {

// What one chunker made of the input.
struct Score {
  chunker::Params params;
  uint64_t chunks = 0;
  uint64_t bytes = 0;
  uint64_t duplicate_bytes = 0;  // In chunks that had been seen before.
  uint64_t findable_bytes = 0;   // All of a file; the copied part of a Workload.
  uint64_t chunks_at_max_len = 0;
  double sum_of_squared_lens = 0;
  std::chrono::duration<double> cutting_time{};

  // Chunks by length, in steps of bin_len(). The last bin also has all that are longer.
  std::array<uint64_t, 32> histogram{};
  uint32_t histogram_len = 0;

  uint32_t bin_len() const;
  double duplicate_share() const;
  double mean_len() const;
  double len_deviation() const;
  double share_at_max_len() const;
  double gigabytes_per_second() const;
};

// Runs several chunkers over one pass of the input.
class Comparison {
 public:
  explicit Comparison(const std::vector<chunker::Params>& chunkers);

  // Each file is cut from its own start, and may repeat chunks of the files before it.
  void write(ByteView piece);
  void end_file();

  // Adds a workload to the scores, then forgets all chunks, so that runs do not repeat each other.
  void run(const Workload& workload);

  std::vector<Score> scores() const;

 private:
  struct Trial {
    Trial(const chunker::Params& params, uint32_t histogram_len);
    Trial(const Trial&) = delete;

    void count(ByteView chunk);

    Score score;
    std::unordered_set<uint64_t> seen;  // A 64-bit checksum is identity enough for a statistic.
    chunker::Splitter splitter;
  };

  std::deque<Trial> trials_;
};

}  // namespace dedupfs::tools
