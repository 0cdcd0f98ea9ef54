#include "store/chunks/encoder.h"

#include <algorithm>
#include <cmath>
#include <random>

#include "store/chunks/codec.h"

namespace dedupfs::store {
namespace {

// A delta costs a second read and keeps its base alive, so it has to beat the full form clearly.
constexpr double kWorthwhileShare = 0.6;

// Below this share of what the base takes, there is no need to compress the chunk to find out.
constexpr double kSurelyWorthwhileShare = 0.3;

// Growth this slow is small beside what any record costs, and no base falls due for dozens of
// versions. Most chunks never have that many.
constexpr double kSlowGrowthBytes = 32;
constexpr int64_t kVersionsAtSlowGrowth = 32;

// If each version adds g bytes to a delta and a full chunk takes F, the cheapest course is a fresh
// base every sqrt(2F / g) versions. Chunks written together would all fall due together, so this is
// applied as a steady rate instead.
double refresh_rate(const Chunk& base, size_t delta_length) {
  // Until it has doubled, a delta may only be varying.
  const size_t header_length = Record{.codec = Codec::kDelta}.stored_length();
  if (base.dependents == 0 || delta_length + header_length < 2 * size_t{base.first_delta_bytes}) {
    return 0;
  }
  const double growth = (static_cast<double>(delta_length) - base.first_delta_bytes) /
                        static_cast<double>(base.dependents);
  if (growth < kSlowGrowthBytes && base.dependents < kVersionsAtSlowGrowth) {
    return 0;
  }
  return std::min(0.5, std::sqrt(std::max(0.0, growth) / (2.0 * base.place.length)));
}

}  // namespace

Record Encoding::record(const Chunk& chunk, ByteView bytes) const {
  return {.id = chunk.id,
          .address = chunk.address,
          .codec = codec,
          .chunk_length = static_cast<uint32_t>(bytes.size()),
          .base = base,
          .payload = codec == Codec::kRaw ? bytes : ByteView(frame)};
}

// The credit starts at random, so that many short mounts refresh as often as one long one.
Encoder::Encoder(int zstd_level)
    : zstd_level_(zstd_level), refresh_credit_(std::random_device()()) {}

Encoding Encoder::full(ByteView bytes) const {
  const size_t limit = bytes.size() - bytes.size() / 32 - 1;
  const int level = zstd_level_;
  std::optional<Bytes> frame = level > 0 ? compress(bytes, {}, level, limit) : std::nullopt;
  return frame ? Encoding{Codec::kZstd, *std::move(frame)} : Encoding{};
}

Encoding Encoder::against(ByteView bytes, const Chunk& base, ByteView base_bytes) const {
  std::optional<Bytes> frame = compress(bytes, base_bytes, std::max(1, zstd_level()), bytes.size());
  if (!frame) {
    return full(bytes);
  }
  Encoding delta{Codec::kDelta, *std::move(frame), base.address};
  const auto length = static_cast<double>(delta.stored_length(bytes));
  const double likely_full = base.place.length * static_cast<double>(bytes.size()) / base.length;
  if (length <= kSurelyWorthwhileShare * likely_full) {
    return delta;
  }
  Encoding whole = full(bytes);
  const bool pays = length <= kWorthwhileShare * static_cast<double>(whole.stored_length(bytes));
  return pays ? std::move(delta) : std::move(whole);
}

Encoding Encoder::next_version(ByteView bytes, const Chunk& base, ByteView base_bytes) {
  Encoding encoding = against(bytes, base, base_bytes);
  if (encoding.codec != Codec::kDelta) {
    return encoding;
  }
  const double rate = refresh_rate(base, encoding.stored_length(bytes));
  const auto earned = static_cast<uint32_t>(std::ldexp(rate, 32));
  const bool overflows = refresh_credit_.fetch_add(earned) > UINT32_MAX - earned;
  return overflows ? full(bytes) : std::move(encoding);
}

}  // namespace dedupfs::store
