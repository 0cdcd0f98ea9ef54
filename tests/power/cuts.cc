#include "tests/power/cuts.h"

#include <iostream>

namespace dedupfs::test {

size_t cuts_wanted(size_t percent) {
  const char* given = std::getenv("DEDUPFS_POWER_CUTS");
  return (given != nullptr ? std::stoul(given) : 10'000) * percent / 100;
}

void cut_until(size_t wanted, const std::function<size_t(uint64_t seed)>& run) {
  size_t cuts = 0;
  for (uint64_t seed = 0; cuts < wanted && !testing::Test::HasFailure(); ++seed) {
    cuts += run(seed);
  }
  std::cout << cuts << " power cuts\n";
}

}  // namespace dedupfs::test
