#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "chunker/params.h"

namespace dedupfs::chunker {

// Every cut rule, as two questions. A chunk ends at the first length from min_len to max_len whose
// hash is below threshold(). If there is none, it ends at the last length of the lowest rank(), and
// if nothing has a rank, at max_len.
class Rule {
 public:
  explicit Rule(const Params& params)
      : kind_(params.rule),
        min_len_(params.min_len),
        threshold_(params.threshold),
        grain_(params.grain),
        target_len_((uint64_t{1} << 32) / std::max(params.threshold, 1U)) {}

  // Never falls as `len` grows.
  uint32_t threshold(uint64_t len) const {
    switch (kind_) {
      case RuleKind::kNc1:
        return normalised(len, 1);
      case RuleKind::kNc2:
        return normalised(len, 2);
      case RuleKind::kNc3:
        return normalised(len, 3);
      case RuleKind::kWeibull1:
        return grown(threshold_, len - min_len_);
      case RuleKind::kWeibull2:
        return grown(grown(threshold_, len - min_len_), len - min_len_);
      case RuleKind::kWeibullT1:
        return grown(threshold_, len);
      case RuleKind::kWeibullT2:
        return grown(grown(threshold_, len), len);
      default:
        return threshold_;
    }
  }

  // The highest hash that is as good a fallback as this one.
  std::optional<uint32_t> rank(uint32_t hash) const {
    if (kind_ == RuleKind::kRegression) {
      return capped(uint64_t{hash} - hash % grain_ + grain_ - 1);
    }
    if (kind_ == RuleKind::kRc4) {
      for (int level = 1; level <= 4; ++level) {
        if (hash < weakened(level)) {
          return weakened(level) - 1;
        }
      }
    }
    return std::nullopt;
  }

 private:
  static uint32_t capped(uint64_t value) {
    return static_cast<uint32_t>(std::min<uint64_t>(value, UINT32_MAX));
  }

  uint32_t weakened(int level) const { return capped(uint64_t{threshold_} << level); }

  uint32_t normalised(uint64_t len, int level) const {
    return len < min_len_ + target_len_ / 2 ? threshold_ >> level : weakened(level);
  }

  uint32_t grown(uint32_t threshold, uint64_t len) const {
    return capped(threshold * len / target_len_);
  }

  RuleKind kind_;
  uint32_t min_len_;
  uint32_t threshold_;
  uint32_t grain_;
  uint64_t target_len_;  // The mean distance between uniform hashes below threshold_.
};

}  // namespace dedupfs::chunker
