#include "store/format.h"

#include <gmock/gmock.h>

#include "store/creation.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  return text.replace(text.find(from), from.size(), to);
}

TEST(Format, RoundTrips) {
  store::Format format = small_chunks();
  format.zstd_level = 0;
  format.deltas = false;
  EXPECT_EQ(store::decode_format(encode_format(format)), format);
}

TEST(Format, NoFlippedBitChangesWhatItSays) {
  const store::Format format = store::new_format();
  const std::string text = encode_format(format);
  size_t refused = 0;
  for (size_t bit = 0; bit < 8 * text.size(); ++bit) {
    std::string flipped = text;
    flipped[bit / 8] = static_cast<char>(flipped[bit / 8] ^ 1 << bit % 8);
    refused += error_of([&] { EXPECT_EQ(store::decode_format(flipped), format); }) != 0 ? 1 : 0;
  }
  EXPECT_GT(refused, 7 * text.size());
}

TEST(Format, NamesAnUnknownVersionOrFeature) {
  const std::string text = encode_format(store::new_format());
  EXPECT_THAT([&] { store::decode_format(replaced(text, "\"version\": 1", "\"version\": 7")); },
              ThrowsMessage<Error>(HasSubstr("format version 7")));
  EXPECT_THAT([&] { store::decode_format(replaced(text, "deltas", "teleport")); },
              ThrowsMessage<Error>(HasSubstr("teleport")));
}

TEST(Format, RefusesHugeAndDeepText) {
  EXPECT_THROW(store::decode_format(std::string(kMiB, ' ')), Damage);
  EXPECT_THROW(store::decode_format(std::string(50000, '[')), Damage);
}

TEST(Creation, LeavesNothingWhereverItFails) {
  const TempDirectory directory;
  const Path store = directory.path() / "store";
  TestDisk disk;
  int fail_at = 0;
  for (;; ++fail_at) {
    int calls = 0;
    disk.set_hook([&](auto, auto) { return calls++ == fail_at ? EIO : 0; });
    if (error_of([&] { create_volume(disk, store, small_chunks(), nullptr); }) == 0) {
      break;
    }
    ASSERT_FALSE(exists(store)) << "after failing call " << fail_at;
  }
  EXPECT_GT(fail_at, 10);
}

TEST(Creation, AMissingCatalogIsNotAnEmptyVolume) {
  TestVolume volume;
  volume.close();
  remove(volume.layout().catalog());
  EXPECT_THROW(volume.open(), Damage);
  save(volume.layout().catalog(), {});
  EXPECT_THROW(volume.open(), Damage);
}

}  // namespace
}  // namespace dedupfs::test
