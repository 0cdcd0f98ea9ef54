#pragma once

#include <array>

#include "chunker/params.h"

namespace dedupfs::chunker {

struct SumOption {
  const char* name;
  std::optional<uint32_t> SumSettings::*value;
};

constexpr std::array<SumOption, 6> kSumOptions = {{
    {"window", &SumSettings::window},
    {"seed", &SumSettings::seed},
    {"offset", &SumSettings::offset},
    {"base", &SumSettings::base},
    {"multiplier", &SumSettings::multiplier},
    {"multiply_last", &SumSettings::multiply_last},
}};

// A sum with every option that it has, and no other.
SumSettings defaults_of(SumKind kind);

// Fills in the options that were left out. Throws std::invalid_argument for one that the sum does
// not have, or that is out of range.
SumSettings with_defaults(const SumSettings& settings);

// MGear over unmapped bytes.
inline bool is_default(const SumSettings& settings) {
  return settings == defaults_of(SumSettings().kind);
}

}  // namespace dedupfs::chunker
