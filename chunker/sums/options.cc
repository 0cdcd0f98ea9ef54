#include "chunker/sums/options.h"

#include "chunker/checks.h"
#include "chunker/sums/mgear.h"

namespace dedupfs::chunker {
namespace {

void check_options(const SumSettings& sum) {
  if (sum.window) {
    check_range("the window", *sum.window, kShortestWindow, kLongestWindow);
  }
  check_range("the seed", sum.seed.value_or(0), 0, UINT16_MAX);
  check_range("the offset", sum.offset.value_or(0), 0, UINT16_MAX);
  check_range("multiply_last", sum.multiply_last.value_or(0), 0, 1);
  if (sum.base && sum.base != 0x10000 && sum.base != 0xffff && sum.base != 0xfff1) {
    throw std::invalid_argument("the base must be 0x10000, 0xffff or 0xfff1");
  }
  if (sum.multiplier && (*sum.multiplier % 2 == 0 || sum.multiplier == 1)) {
    throw std::invalid_argument("the multiplier must be odd, and more than 1");
  }
}

}  // namespace

SumSettings defaults_of(SumKind kind) {
  switch (kind) {
    case SumKind::kRollsum:
      return {.kind = kind,
              .map = MapKind::kOrd,
              .window = 32,
              .seed = 0,
              .offset = 31,
              .base = 0x10000};
    case SumKind::kRabinKarp:
      return {.kind = kind,
              .map = MapKind::kOrd,
              .window = 32,
              .multiplier = mgear::kMultiplier,
              .multiply_last = 0};
    case SumKind::kBuzhash:
      return {.kind = kind, .map = MapKind::kTable, .window = 32};
    case SumKind::kGear:
    case SumKind::kRGear:
    case SumKind::kUGear:
      return {.kind = kind, .map = MapKind::kTable};
    case SumKind::kMGear:
      return {.kind = kind, .map = MapKind::kOrd};
    case SumKind::kPcompress:
      return {.kind = kind, .map = MapKind::kOrd, .window = 16};
    case SumKind::kRabin:
      return {.kind = kind, .map = MapKind::kOrd, .window = 48};
  }
  throw std::invalid_argument("unknown rolling sum");
}

SumSettings with_defaults(const SumSettings& settings) {
  SumSettings full = defaults_of(settings.kind);
  if (settings.map) {
    full.map = settings.map;
  }
  if (settings.seed && full.offset) {
    full.offset = 0;  // A seed does the offset's job.
  }
  for (const auto& [name, value] : kSumOptions) {
    if (settings.*value) {
      if (!(full.*value)) {
        throw std::invalid_argument(name_of(settings.kind) + " has no option '" + name + "'");
      }
      full.*value = settings.*value;
    }
  }
  check_options(full);
  return full;
}

}  // namespace dedupfs::chunker
