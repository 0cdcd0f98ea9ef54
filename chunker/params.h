#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <variant>

namespace dedupfs::chunker {

constexpr uint32_t kShortestMinLen = 64;
constexpr uint32_t kLongestMaxLen = 16 << 20;

// What a user asks for. Lengths are in bytes.
struct Settings {
  uint32_t min_len = 32 << 10;
  uint32_t avg_len = 64 << 10;  // The real mean length on random data.
  uint32_t max_len = 128 << 10;

  bool operator==(const Settings&) const = default;
};

// Everything that decides where cuts fall. Equal Params cut equal bytes alike on every CPU and in
// every release.
struct Params : Settings {
  // A hash below this makes a cut.
  uint32_t threshold = 0;

  bool operator==(const Params&) const = default;
};

// Solves for the numbers that give the mean length asked for. Throws std::invalid_argument, with
// one line that names the cause and what can be had instead. This step alone uses floating point,
// so store its result and do not repeat it.
Params resolve(const Settings& settings);

// Params as names and values, for storing. Every integer fits in 32 bits.
using Fields = std::map<std::string, std::variant<uint64_t, std::string>>;

Fields to_fields(const Params& params);

// Throws std::invalid_argument if a field is missing, unknown or out of range.
Params from_fields(const Fields& fields);

}  // namespace dedupfs::chunker
