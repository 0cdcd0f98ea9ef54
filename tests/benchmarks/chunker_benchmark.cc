// chunker-benchmark [FILE]: the default chunker on each instruction set beside scalar FastCDC, on
// one core. The data is random, or the start of FILE.

#include <fmt/format.h>
#include <hwy/targets.h>

#include <chrono>
#include <cmath>
#include <fstream>
#include <functional>
#include <vector>

#include "chunker/chunker.h"
#include "chunker/random.h"
#include "chunker/sketch.h"
#include "tests/benchmarks/fast_cdc.h"

namespace dedupfs::benchmarks {
namespace {

using ByteView = std::span<const uint8_t>;

constexpr size_t kBytesPerRound = 256 << 20;
constexpr size_t kCachedBytes = 8 << 20;
constexpr int kRounds = 15;

struct Contender {
  std::string name;
  std::function<size_t(ByteView)> first_chunk_len;
  size_t skipped_len = 0;  // At the start of each chunk.
  int64_t target = 0;      // Highway's instruction set; 0 for the best.

  double best_seconds = HUGE_VAL;
  size_t chunks = 0;
};

void run_round(Contender& contender, ByteView data) {
  hwy::SetSupportedTargetsForTest(contender.target);
  contender.chunks = 0;
  const auto start = std::chrono::steady_clock::now();
  for (size_t pass = 0; pass < kBytesPerRound / data.size(); ++pass) {
    for (ByteView rest = data; !rest.empty(); ++contender.chunks) {
      rest = rest.subspan(contender.first_chunk_len(rest));
    }
  }
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
  contender.best_seconds = std::min(contender.best_seconds, taken.count());
}

// Contenders take turns and keep their best round, as a busy machine only ever adds time. The first
// is the baseline.
void race(std::vector<Contender> contenders, ByteView data) {
  for (int round = 0; round < kRounds; ++round) {
    for (Contender& contender : contenders) {
      run_round(contender, data);
    }
  }
  fmt::print("\n{:<24} {:>10} {:>7} {:>14} {:>9}\n",
             fmt::format("{} KiB buffer", data.size() >> 10), "mean chunk", "GB/s",
             "unskipped GB/s", "x FastCDC");
  const size_t bytes = kBytesPerRound / data.size() * data.size();
  for (const Contender& contender : contenders) {
    const double seconds = contender.best_seconds;
    const size_t unskipped = bytes - std::min(bytes, contender.chunks * contender.skipped_len);
    fmt::print("{:<24} {:>10} {:>7.2f} {:>14.2f} {:>9.2f}\n", contender.name,
               bytes / contender.chunks, static_cast<double>(bytes) / seconds / 1e9,
               static_cast<double>(unskipped) / seconds / 1e9,
               contenders.front().best_seconds / seconds);
  }
}

// Runs `work` on fixed pieces, and keeps the compiler from dropping its result.
template <class Work>
std::function<size_t(ByteView)> in_pieces(size_t piece_len, Work work) {
  return [=](ByteView data) {
    const ByteView piece = data.first(std::min(piece_len, data.size()));
    [[maybe_unused]] const volatile uint64_t kept = work(piece);
    return piece.size();
  };
}

std::vector<Contender> contenders() {
  const chunker::Settings sizes;
  const FastCdc fast_cdc(sizes);
  const chunker::Chunker chunker(chunker::resolve(sizes));
  std::vector<Contender> all = {
      {"FastCDC", [=](ByteView data) { return fast_cdc.first_chunk_len(data); }, sizes.min_len},
      {"plain Gear loop",
       in_pieces(sizes.avg_len, [=](ByteView piece) { return fast_cdc.plain_gear(piece); })},
  };
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    all.push_back({fmt::format("default, {}", hwy::TargetName(target)),
                   [=](ByteView data) { return chunker.find_cut(data).value_or(data.size()); },
                   sizes.min_len, target});
  }
  const auto first_key = [](ByteView piece) {
    return chunker::sketch(piece).value_or(chunker::Sketch{})[0];
  };
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    all.push_back({fmt::format("sketch, {}", hwy::TargetName(target)),
                   in_pieces(sizes.avg_len, first_key), 0, target});
  }
  return all;
}

std::vector<uint8_t> load(const char* path) {
  std::vector<uint8_t> data(kBytesPerRound);
  if (path == nullptr) {
    chunker::Random(1).fill(data);
  } else {
    std::ifstream file(path, std::ios::binary);
    data.resize(file.read(reinterpret_cast<char*>(data.data()), kBytesPerRound).gcount());
  }
  return data;
}

int run(const char* path) {
  const std::vector<uint8_t> data = load(path);
  if (data.size() < kCachedBytes) {
    fmt::print(stderr, "chunker-benchmark: cannot read {} bytes from {}\n", kCachedBytes, path);
    return 1;
  }
  const std::vector<Contender> all = contenders();
  race(all, ByteView(data).first(kCachedBytes));
  race(all, data);
  return 0;
}

}  // namespace
}  // namespace dedupfs::benchmarks

int main(int argc, char** argv) { return dedupfs::benchmarks::run(argc > 1 ? argv[1] : nullptr); }
