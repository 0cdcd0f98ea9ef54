#pragma once

#include <cstdint>
#include <random>

namespace dedupfs::coherence {

class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t next() { return engine_(); }
  uint64_t below(uint64_t limit) { return next() % limit; }
  uint64_t between(uint64_t least, uint64_t most) { return least + below(most - least + 1); }
  bool one_in(uint64_t count) { return below(count) == 0; }

  // From 1 to `most`, and as likely to be tiny as to be large.
  uint64_t length(uint64_t most) { return between(1, 1 + ((most - 1) >> (3 * below(4)))); }

  template <typename Container>
  const auto& pick(const Container& choices) {
    return choices[below(choices.size())];
  }

  std::mt19937_64& engine() { return engine_; }

 private:
  std::mt19937_64 engine_;
};

}  // namespace dedupfs::coherence
