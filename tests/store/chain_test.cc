// Spare copies of the catalog that hold only what changed.

#include <fmt/core.h>
#include <gmock/gmock.h>

#include <random>

#include "store/volume/copy_files.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::Chain;
using store::kPageBytes;

store::Expander expander_of(const Bytes& frame) {
  constexpr size_t kBlock = 1000;
  return {"a file", [frame](uint64_t index) {
            const size_t begin = std::min(frame.size(), index * kBlock);
            return Bytes(frame.data() + begin,
                         frame.data() + std::min(frame.size(), begin + kBlock));
          }};
}

// A chain in memory.
struct Frames {
  store::ChainReader open() const {
    std::vector<store::Expander> expanders;
    std::transform(files.begin(), files.end(), std::back_inserter(expanders), expander_of);
    return {std::move(expanders), unwatched};
  }

  void add(const Bytes& state) {
    Bytes frame;
    const auto take = [&](ByteView bytes) { append(frame, bytes); };
    if (files.empty()) {
      store::Compressor compressor(0, take);
      compressor.write(state);
      compressor.finish();
    } else {
      store::ChainReader parent = open();
      store::LinkWriter writer(parent, state.size(), take);
      writer.write(state);
      writer.finish();
    }
    files.push_back(frame);
  }

  Bytes state() const {
    store::ChainReader reader = open();
    Bytes pages;
    for (Bytes page(kPageBytes); reader.read_page(page);) {
      append(pages, page);
    }
    return pages;
  }

  std::vector<Bytes> files;
};

TEST(Links, GiveBackEachStateAsItGrowsShrinksAndChanges) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    std::mt19937_64 random(seed);
    Frames chain;
    Bytes state = random_bytes(8 * kPageBytes, seed);
    for (int step = 0; step < 12; ++step) {
      state.resize((1 + random() % 16) * kPageBytes);
      for (uint64_t edits = random() % 6; edits > 0; --edits) {
        state[random() % state.size()] ^= 0x55;
      }
      chain.add(state);
      ASSERT_TRUE(chain.state() == state) << "seed " << seed << ", step " << step;
    }
  }
}

TEST(Links, NeverGiveAWrongState) {
  const Bytes first = text_bytes(2 * kPageBytes, 1);
  Bytes second = first;
  second[5000] = '!';
  Frames chain;
  chain.add(first);
  chain.add(second);
  const auto expect_right_or_refused = [&](const Frames& hurt) {
    EXPECT_THAT(error_of([&] { EXPECT_TRUE(hurt.state() == second); }), testing::AnyOf(0, EIO));
  };
  for (size_t file = 0; file < 2; ++file) {
    for (size_t offset = 0; offset < chain.files[file].size(); offset += file == 0 ? 37 : 1) {
      Frames hurt = chain;
      hurt.files[file][offset] ^= 4;
      expect_right_or_refused(hurt);
      hurt.files[file].resize(offset);
      EXPECT_EQ(error_of([&] { hurt.state(); }), EIO);
    }
  }
  Frames other;
  other.add(text_bytes(2 * kPageBytes, 2));
  other.files.push_back(chain.files[1]);
  EXPECT_EQ(error_of([&] { other.state(); }), EIO);
}

// A volume whose catalog is large beside one change.
class SpareChain : public testing::Test {
 protected:
  SpareChain() {
    for (int i = 0; i < 400; ++i) {
      volume.make(fmt::format("/{}", store::to_hex(random_bytes(100, i))), S_IFDIR | 0755);
    }
    volume.checkpoint();
  }

  std::vector<Chain> chains() { return chains_of(store::list_copies(volume.layout().backups())); }

  void change(int round) {
    volume.write(fmt::format("/{}", round), text_bytes(100, round));
    volume.checkpoint();
  }

  Report restore() {
    volume.crash();
    remove(volume.layout().catalog());
    Report report = volume.fsck(store::Mandate::kFull);
    EXPECT_EQ(report.outcome, store::Outcome::kRepaired) << report.text;
    volume.expect_clean();
    return report;
  }

  TestVolume volume;
};

TEST_F(SpareChain, StaysShortAndSmallAndRestoresItsLastState) {
  std::set<uint64_t> full_copies;
  size_t longest = 0;
  for (int round = 0; round < 120; ++round) {
    change(round);
    const Chain chain = chains().front();
    uint64_t bytes = 0;
    for (const store::SpareCopy& file : chain) {
      bytes += file_size(file.path);
    }
    ASSERT_LE(bytes, 2 * file_size(chain.front().path));
    longest = std::max(longest, chain.size());
    full_copies.insert(chain.front().id);
  }
  EXPECT_EQ(longest, 32);
  EXPECT_LE(full_copies.size(), 3);
  const Contents contents = volume.contents();
  restore();
  EXPECT_EQ(volume.contents(), contents);
}

TEST_F(SpareChain, DamageToTheNewestLinkLosesOnlyThatLink) {
  change(1);
  change(2);
  change(3);
  flip_bit(chains().front().back().path, 30);
  EXPECT_THAT(restore().text, testing::HasSubstr(".zst is damaged"));
  EXPECT_EQ(volume.read("/2"), text_bytes(100, 2));
  EXPECT_FALSE(volume.exists("/3"));
}

TEST_F(SpareChain, AfterGoingBackNoCommitHasTheNumberOfTheDamagedCopy) {
  for (int round = 0; round < 5; ++round) {
    volume.write("/often", text_bytes(100, round));
    volume.sync();
  }
  volume.checkpoint();
  const store::SpareCopy damaged = chains().front().back();
  flip_bit(damaged.path, 30);
  volume.crash();
  remove(volume.layout().catalog());
  EXPECT_EQ(volume.fsck(store::Mandate::kFull, store::Depth::kStructure).outcome,
            store::Outcome::kRepaired);
  volume.expect_clean();
  EXPECT_GT(volume.core().read()->counters.commits, damaged.commit);
}

TEST_F(SpareChain, AFolderThatCannotBeListedIsNotTakenForEmpty) {
  const Path loop = volume.top() / "loop";
  create_symlink(loop, loop);
  EXPECT_EQ(error_of([&] { store::list_copies(loop); }), ELOOP);
  remove(loop);
  EXPECT_THAT(store::list_copies(loop), testing::IsEmpty());
}

TEST_F(SpareChain, NoLinkIsPutOnADamagedChain) {
  change(1);
  flip_bit(chains().front().front().path, 500);
  change(2);
  EXPECT_EQ(chains().front().size(), 1);
  restore();
  EXPECT_EQ(volume.read("/2"), text_bytes(100, 2));
}

TEST_F(SpareChain, ALostFullCopyIsDamageThatFsckMends) {
  change(1);
  volume.close();
  remove(chains().front().front().path);
  EXPECT_EQ(volume.fsck().outcome, store::Outcome::kDamaged);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  restore();
  EXPECT_EQ(volume.read("/1"), text_bytes(100, 1));
}

TEST(SpareCopies, AreFullOnesInAVolumeWithoutTheFeature) {
  store::Format format = small_chunks();
  format.features.clear();
  TestVolume volume(format);
  for (int round = 0; round < 3; ++round) {
    volume.write("/file", text_bytes(100, round));
    volume.checkpoint();
    const auto copies = store::list_copies(volume.layout().backups());
    ASSERT_EQ(copies.size(), 2);
    EXPECT_LT(std::max(copies[0].id, copies[1].id), store::SpareCopy::kFirstChainId);
    EXPECT_EQ(copies[0].parent_id + copies[1].parent_id, 0);
  }
}

}  // namespace
}  // namespace dedupfs::test
