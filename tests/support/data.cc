#include "tests/support/data.h"

#include <random>
#include <string>

namespace dedupfs::test {

Bytes random_bytes(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  Bytes bytes(size);
  for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
    const uint64_t word = random();
    std::memcpy(&bytes[at], &word, std::min(sizeof word, size - at));
  }
  return bytes;
}

Bytes text_bytes(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  Bytes bytes;
  while (bytes.size() < size) {
    append(bytes, as_bytes("word" + std::to_string(random() % 1000) + ' '));
  }
  bytes.resize(size);
  return bytes;
}

Bytes edited(Bytes bytes, size_t spacing, uint64_t seed) {
  constexpr size_t kEditBytes = 12;
  std::mt19937_64 random(seed);
  for (size_t edit = 0; edit < bytes.size() / spacing && bytes.size() > kEditBytes; ++edit) {
    const size_t at = random() % (bytes.size() - kEditBytes);
    for (size_t i = 0; i < kEditBytes; ++i) {
      bytes[at + i] = static_cast<uint8_t>(random());
    }
  }
  return bytes;
}

Bytes bytes_of(std::string_view text) { return {text.begin(), text.end()}; }

}  // namespace dedupfs::test
