#pragma once

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

// The family of chunkers: any sum, over any map, under any rule. docs/chunking.md defines each.
namespace dedupfs::chunker {

enum class SumKind {
  kRollsum,
  kRabinKarp,
  kBuzhash,
  kGear,
  kRGear,
  kUGear,
  kMGear,
  kPcompress,
  kRabin,
};

// What a byte becomes before it enters a sum.
enum class MapKind { kOrd, kPow, kMul, kMix, kTable };

enum class RuleKind {
  kRegression,
  kRc4,
  kExponential,
  kNc1,
  kNc2,
  kNc3,
  kWeibull1,
  kWeibull2,
  kWeibullT1,
  kWeibullT2,
  kFixed,
};

// The names that users type and volumes store, in the order of the enumerators.
template <class Kind>
struct Names;

template <>
struct Names<SumKind> {
  static constexpr std::string_view kNoun = "rolling sum";
  static constexpr std::array kAll = {"rollsum", "rabinkarp", "buzhash",   "gear", "rgear",
                                      "ugear",   "mgear",     "pcompress", "rabin"};
};

template <>
struct Names<MapKind> {
  static constexpr std::string_view kNoun = "byte map";
  static constexpr std::array kAll = {"ord", "pow", "mul", "mix", "table"};
};

template <>
struct Names<RuleKind> {
  static constexpr std::string_view kNoun = "cut rule";
  static constexpr std::array kAll = {"regression", "rc4",       "exponential", "nc1",
                                      "nc2",        "nc3",       "weibull1",    "weibull2",
                                      "weibullt1",  "weibullt2", "fixed"};
};

template <class Kind>
std::vector<Kind> every() {
  std::vector<Kind> kinds;
  for (size_t index = 0; index < Names<Kind>::kAll.size(); ++index) {
    kinds.push_back(static_cast<Kind>(index));
  }
  return kinds;
}

template <class Kind>
std::string name_of(Kind kind) {
  return Names<Kind>::kAll.at(static_cast<size_t>(kind));
}

// All the names, separated by commas.
template <class Kind>
std::string list_of() {
  std::string list;
  for (const char* name : Names<Kind>::kAll) {
    list.append(list.empty() ? "" : ", ").append(name);
  }
  return list;
}

// Throws std::invalid_argument, listing the names there are.
template <class Kind>
Kind named(std::string_view name) {
  const auto& names = Names<Kind>::kAll;
  const auto found = std::find(names.begin(), names.end(), name);
  if (found == names.end()) {
    throw std::invalid_argument("there is no " + std::string(Names<Kind>::kNoun) + " '" +
                                std::string(name) + "'; choose from " + list_of<Kind>());
  }
  return static_cast<Kind>(found - names.begin());
}

}  // namespace dedupfs::chunker
