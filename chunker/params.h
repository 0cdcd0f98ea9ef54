#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include "choices.h"

namespace dedupfs::chunker {

constexpr uint32_t kShortestMinLen = 64;
constexpr uint32_t kLongestMaxLen = 16 << 20;
constexpr uint32_t kShortestWindow = 4;
constexpr uint32_t kLongestWindow = 64 << 10;

// A rolling sum and its options. Giving a sum an option that it does not have is an error.
struct SumSettings {
  SumKind kind = SumKind::kMGear;
  std::optional<MapKind> map;
  std::optional<uint32_t> window;         // In bytes. Not for the Gear family.
  std::optional<uint32_t> seed;           // rollsum: where the first sum starts.
  std::optional<uint32_t> offset;         // rollsum: added to each byte.
  std::optional<uint32_t> base;           // rollsum: 0x10000, 0xffff or 0xfff1.
  std::optional<uint32_t> multiplier;     // rabinkarp: odd.
  std::optional<uint32_t> multiply_last;  // rabinkarp: 1 to add the byte before multiplying.

  bool operator==(const SumSettings&) const = default;
};

// What a user asks for. Lengths are in bytes.
struct Settings {
  uint32_t min_len = 32 << 10;
  uint32_t avg_len = 64 << 10;  // The real mean length on random data.
  uint32_t max_len = 128 << 10;
  RuleKind rule = RuleKind::kRegression;
  SumSettings sum;

  bool operator==(const Settings&) const = default;
};

// Everything that decides where cuts fall. Equal Params cut equal bytes alike on every CPU and in
// every release. The sum has all its options filled in.
struct Params : Settings {
  // A hash below this makes a cut. Some rules scale it by the length so far.
  uint32_t threshold = 0;

  // Regression compares hashes in steps of this. The lowest hash tends to lie mid-range, so for a
  // longer average the steps are made coarse: that makes ties, and ties go to the last.
  uint32_t grain = 1;

  bool operator==(const Params&) const = default;
};

// Solves for the numbers that give the mean length asked for. Throws std::invalid_argument, with
// one line that names the cause and what can be had instead. This step alone uses floating point,
// so store its result and do not repeat it.
// The sizes come back as given, except that the fixed rule sets both bounds to the average.
Params resolve(const Settings& settings);

// Params as names and values, for storing. Every integer fits in 32 bits.
using Fields = std::map<std::string, std::variant<uint64_t, std::string>>;

Fields to_fields(const Params& params);

// Throws std::invalid_argument if a field is missing, unknown or out of range.
Params from_fields(const Fields& fields);

}  // namespace dedupfs::chunker
