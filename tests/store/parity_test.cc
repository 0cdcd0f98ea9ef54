#include "store/packs/parity.h"

#include <gtest/gtest.h>

#include <numeric>
#include <random>

#include "store/packs/open_pack.h"
#include "tests/support/data.h"

// The parity's layout, with no disk.
namespace dedupfs::test {
namespace {

using store::kSectorBytes;
using store::ParityShape;

class Guarded {
 public:
  Guarded(size_t pack_bytes, bool is_full, int percent = 2)
      : original_(random_bytes(pack_bytes, 1)),
        file_(encode_parity(name_, ParityShape::of(pack_bytes, is_full, percent),
                            [this](uint64_t offset, MutableByteView row) {
                              std::copy_n(&original_[offset], row.size(), row.begin());
                            })) {}

  size_t pack_sectors() const { return (original_.size() + kSectorBytes - 1) / kSectorBytes; }
  size_t sectors() const { return pack_sectors() + file_.size() / kSectorBytes; }
  const Bytes& file() const { return file_; }

  // Those of the parity's file are numbered after the pack's.
  bool survives(const std::vector<size_t>& garbled, size_t cut_bytes = 0) const {
    Bytes pack = original_;
    Bytes file = file_;
    for (const size_t sector : garbled) {
      Bytes& bytes = sector < pack_sectors() ? pack : file;
      bytes.at((sector < pack_sectors() ? sector : sector - pack_sectors()) * kSectorBytes) ^= 0x55;
    }
    pack.resize(pack.size() - cut_bytes);
    if (std::optional<store::Parity> parity = store::Parity::decode(name_, file)) {
      parity->mend(pack);
    }
    return pack == original_;
  }

  std::vector<size_t> sectors_of_sums() const {
    std::vector<size_t> found;
    for (size_t offset = 0; offset < file_.size(); offset += kSectorBytes) {
      if (as_text(file_).substr(offset + 8).starts_with("ddfp")) {
        found.push_back(pack_sectors() + offset / kSectorBytes);
      }
    }
    return found;
  }

 private:
  const store::Digest name_ = store::sha256(bytes_of("name"));
  const Bytes original_;
  const Bytes file_;
};

std::vector<size_t> run_from(size_t first, size_t count) {
  std::vector<size_t> sectors(count);
  std::iota(sectors.begin(), sectors.end(), first);
  return sectors;
}

TEST(Parity, APackOfAnySizeSurvivesAnyOneSector) {
  for (const size_t bytes : {1, 90, 4095, 4096, 4097, 50'000, 250 * 4096, 250 * 4096 + 1}) {
    const Guarded guarded(bytes, false);
    for (size_t sector = 0; sector < guarded.sectors(); sector += 1 + sector / 16) {
      ASSERT_TRUE(guarded.survives({sector})) << bytes << ' ' << sector;
    }
  }
}

TEST(Parity, AFullOneSurvivesWhatIsPromised) {
  for (const size_t bytes : {store::kFullPackBytes + 77'777, 1'900'000UL}) {
    const Guarded guarded(bytes, true);
    const size_t stripes = ParityShape::of(bytes, true, 2).stripes;
    EXPECT_TRUE(guarded.survives({}, 64 * kKiB));
    for (const size_t first :
         {0UL, 101UL, guarded.pack_sectors() - 33, guarded.pack_sectors() - 4}) {
      EXPECT_TRUE(guarded.survives(run_from(first, 33))) << first;
    }
    // Five in all: some of one stripe, and the others from the checksums that would find them.
    const std::vector<size_t> of_sums = guarded.sectors_of_sums();
    for (size_t in_pack = 1; in_pack <= 5; ++in_pack) {
      std::vector<size_t> garbled(of_sums.begin(), of_sums.end());
      garbled.resize(5 - in_pack);
      for (size_t row = 0; row < in_pack; ++row) {
        garbled.push_back(3 + 2 * row * stripes);
      }
      EXPECT_TRUE(guarded.survives(garbled)) << in_pack;
    }
    EXPECT_FALSE(guarded.survives(run_from(0, 5 * stripes + 1)));
  }
}

TEST(Parity, AnyOfAStripesSectorsCanBeLostAtEveryPercentage) {
  std::mt19937_64 random(1);
  for (const int percent : {1, 2, 10, 50}) {
    const size_t bytes = 160 * kSectorBytes;
    const Guarded guarded(bytes, false, percent);
    for (int round = 0; round < 10; ++round) {
      std::vector<size_t> garbled = run_from(0, guarded.sectors());
      std::shuffle(garbled.begin(), garbled.end(), random);
      garbled.resize(ParityShape::of(bytes, false, percent).parity_rows);
      ASSERT_TRUE(guarded.survives(garbled)) << percent << ' ' << round;
    }
  }
}

TEST(Parity, TakesLittleMoreThanItsPercentageOfAFullPack) {
  for (uint64_t bytes = store::kFullPackBytes; bytes < 18 * kMiB; bytes += 10'000) {
    EXPECT_LE(ParityShape::of(bytes, true, 2).file_bytes() * 1000, bytes * 24) << bytes;
  }
}

TEST(Parity, AnotherPacksIsOfNoUse) {
  EXPECT_FALSE(store::Parity::decode(store::sha256({}), Guarded(10'000, false).file()));
}

}  // namespace
}  // namespace dedupfs::test
