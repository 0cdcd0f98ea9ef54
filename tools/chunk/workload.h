#pragma once

#include "store/base/bytes.h"

namespace dedupfs::tools {

// Donovan Baarda's test of chunkers: random bytes, then as many again made from them by cycles of
// copy, insert and delete, whose lengths are exponential with means of 16, 8 and 4 KiB.
struct Workload {
  static constexpr size_t kOriginalBytes = 81'920'000;

  explicit Workload(uint64_t seed, size_t original_bytes = kOriginalBytes);

  Bytes bytes;
  uint64_t copied_bytes = 0;  // The most that any chunker could find.
};

}  // namespace dedupfs::tools
