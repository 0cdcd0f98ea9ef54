#include <gtest/gtest.h>

#include "store/remote/passphrase.h"
#include "store/remote/wrapped_key.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::kEncryptedSegmentBytes;
using store::kSegmentBytes;

constexpr store::VolumeKey kKey = {1, 2, 3};

Bytes encrypted(Bytes bytes) {
  store::encrypt_object(kKey, "name", bytes);
  return bytes;
}

bool decrypts(Bytes bytes, std::string_view name = "name", const store::VolumeKey& key = kKey) {
  return store::decrypt_object(key, name, bytes);
}

TEST(Cipher, RoundTripsAroundEachSegmentBoundary) {
  for (const size_t size : {size_t{0}, size_t{1}, kSegmentBytes - 1, kSegmentBytes,
                            kSegmentBytes + 1, 3 * kSegmentBytes}) {
    Bytes bytes = encrypted(random_bytes(size, size));
    EXPECT_EQ(bytes.size(), store::encrypted_size(size));
    EXPECT_TRUE(store::decrypt_object(kKey, "name", bytes));
    EXPECT_EQ(bytes, random_bytes(size, size));
  }
}

TEST(Cipher, TheSameObjectIsNeverEncryptedAlikeTwice) {
  const Bytes first = encrypted(Bytes(100));
  const Bytes second = encrypted(Bytes(100));
  EXPECT_FALSE(std::equal(first.begin() + 32, first.begin() + 64, second.begin() + 32));
}

TEST(Cipher, RejectsEveryAlteredByteAndEveryOtherLength) {
  const Bytes good = encrypted(random_bytes(100, 1));
  for (size_t i = 0; i < good.size(); ++i) {
    Bytes altered = good;
    altered[i] ^= 1;
    EXPECT_FALSE(decrypts(altered)) << i;
    altered = good;
    altered.resize(i);
    EXPECT_FALSE(decrypts(altered)) << i;
  }
  Bytes longer = good;
  longer.push_back(0);
  EXPECT_FALSE(decrypts(longer));
}

TEST(Cipher, RejectsAnotherNameKeyOrOrderAndACutBetweenSegments) {
  Bytes bytes = encrypted(random_bytes(2 * kSegmentBytes, 1));
  EXPECT_TRUE(decrypts(bytes));
  EXPECT_FALSE(decrypts(bytes, "other"));
  EXPECT_FALSE(decrypts(bytes, "name", {4}));
  EXPECT_FALSE(decrypts({bytes.begin(), bytes.begin() + 2 * kEncryptedSegmentBytes}));
  const auto second = bytes.begin() + kEncryptedSegmentBytes;
  std::swap_ranges(bytes.begin(), second, second);
  EXPECT_FALSE(decrypts(bytes));
}

TEST(Cipher, AnAlteredSegmentIsZeroedAndSparesTheOthers) {
  Bytes plain = random_bytes(3 * kSegmentBytes + 5, 1);
  Bytes bytes = encrypted(plain);
  bytes[2 * kEncryptedSegmentBytes + 99] ^= 1;
  bytes.erase(bytes.begin(), bytes.begin() + kEncryptedSegmentBytes);
  EXPECT_EQ(store::decrypt_segments(kKey, "name", 1, bytes), std::vector{kSegmentBytes});
  std::fill_n(plain.begin() + 2 * kSegmentBytes, kSegmentBytes, 0);
  EXPECT_EQ(bytes, Bytes(plain.begin() + kSegmentBytes, plain.end()));
}

TEST(WrappedKey, OpensWithItsPassphraseAlone) {
  const store::WrappedKey wrapped = store::WrappedKey::wrap(kKey, "right");
  EXPECT_EQ(wrapped.unwrap("right"), kKey);
  EXPECT_EQ(error_of([&] { wrapped.unwrap("wrong"); }), EKEYREJECTED);
}

TEST(WrappedKey, OpensWithTheSameWordsHoweverTheirAccentsAreStored) {
  EXPECT_EQ(store::WrappedKey::wrap(kKey, "cafe\u0301 \u00e9").unwrap("caf\u00e9 e\u0301"), kKey);
}

TEST(WrappedKey, RefusesANewPassphraseThatCouldNotBeTypedAgain) {
  for (const char* given : {"caf\xe9", "one\ntwo", " one", "one\u00a0two", "one\ttwo", "one\u200b",
                            "\ufeffone", "one\x1a"}) {
    EXPECT_EQ(error_of([&] { store::WrappedKey::wrap(kKey, given); }), EINVAL) << given;
  }
}

// The first release wrapped a key with whatever bytes it was given.
TEST(WrappedKey, TriesTheVeryBytesThatAreGiven) {
  for (const char* given : {"caf\xe9", "cafe\u0301", " one\ntwo\u00a0"}) {
    EXPECT_EQ(store::spellings_of(given).at(0), given);
  }
}

TEST(WrappedKey, RefusesCostsThatWouldNeverEnd) {
  for (const store::WrappedKey& costly :
       {store::WrappedKey{.n = uint64_t{1} << 40}, {.r = 1 << 20}, {.p = 1 << 20}, {.n = 0}}) {
    EXPECT_EQ(error_of([&] { costly.unwrap("any"); }), EKEYREJECTED);
  }
}

}  // namespace
}  // namespace dedupfs::test
