#include "tests/coherence/pattern.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstring>

namespace dedupfs::coherence {

void fill_pattern(uint64_t key, uint64_t offset, Bytes into) {
  constexpr uint64_t kLowBitOfEachByte = 0x0101010101010101;
  constexpr uint64_t kWordBytes = sizeof(uint64_t);
  for (uint64_t done = 0; done < into.size();) {
    const uint64_t index = (offset + done) / kWordBytes;
    const uint64_t skipped = (offset + done) % kWordBytes;
    const uint64_t word = XXH3_64bits_withSeed(&index, sizeof(index), key) | kLowBitOfEachByte;
    if (skipped == 0 && into.size() - done >= kWordBytes) {
      std::memcpy(&into[done], &word, kWordBytes);
      done += kWordBytes;
    } else {
      into[done++] = reinterpret_cast<const uint8_t*>(&word)[skipped];
    }
  }
}

}  // namespace dedupfs::coherence
