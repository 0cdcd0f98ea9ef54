#include <gmock/gmock.h>

#include "tests/support/test_volume.h"

// A damaged WAL takes a volume back by a commit, which leaves a pack whose ids are given out again.
namespace dedupfs::test {
namespace {

class ReusedIds : public testing::Test {
 protected:
  void go_back_and_write(uint64_t seed) {
    volume.emplace();
    volume->write("/lost", random_bytes(1000, seed));
    volume->sync();
    volume->core().volume().seal_and_commit();
    const ChunkId id = volume->chunks_of("/lost").at(0).id;
    volume->kill();
    flip_bit(volume->layout().wal(), 100);
    volume->open();
    ASSERT_FALSE(volume->exists("/lost"));
    volume->write("/file", content);
    ASSERT_EQ(volume->chunks_of("/file").at(0).id, id);
    volume->close();
  }

  // The order in which the two packs are listed is a matter of chance.
  static constexpr uint64_t kTries = 8;

  const Bytes content = random_bytes(1000, kTries);
  std::optional<TestVolume> volume;
};

TEST_F(ReusedIds, ARepairTakesTheRecordInThePackThatIsInUse) {
  for (uint64_t seed = 0; seed < kTries; ++seed) {
    ASSERT_NO_FATAL_FAILURE(go_back_and_write(seed));
    volume->run_sql("DELETE FROM chunks");
    EXPECT_EQ(volume->fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
    volume->open();
    EXPECT_EQ(volume->read("/file"), content);
  }
}

TEST_F(ReusedIds, ARepairThatCannotTellKeepsBothAndGivesTheFileNeither) {
  ASSERT_NO_FATAL_FAILURE(go_back_and_write(0));
  volume->run_sql("DELETE FROM chunks; DELETE FROM packs");
  EXPECT_THAT(volume->fsck(store::Mandate::kFull).damaged_paths(), testing::ElementsAre("/file"));
  volume->open();
  EXPECT_EQ(error_of([&] { volume->read("/file"); }), EIO);
  EXPECT_THAT(std::string(as_text(volume->read("/lost+found/unplaced-chunks"))),
              testing::HasSubstr(std::string(as_text(content))));
}

}  // namespace
}  // namespace dedupfs::test
