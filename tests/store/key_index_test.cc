#include <gtest/gtest.h>

#include <random>

#include "chunker/random.h"
#include "store/base/little_endian.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

// The tables alone, with room in memory for few keys, beside a plain model of them.
class Keys : public testing::TestWithParam<uint64_t> {
 protected:
  // Keys come from a small set, so that many are shared.
  uint64_t any_key() {
    return chunker::random_at(random() % 3000) >> (64 - chunker::kSketchKeyBits);
  }

  void add(ChunkId id) {
    store::Chunk chunk{.id = id};
    store::store_le(any_key(), chunk.address);
    store::store_le(static_cast<uint64_t>(id), MutableByteView(chunk.address).subspan(8));
    tables.chunks.insert(chunk);
    addresses[id] = chunk.address;
    if (random() % 2 == 0) {
      tables.sketches.insert(id, {any_key(), any_key(), any_key(), any_key()});
    }
  }

  void remove_any() {
    const auto chunk = addresses.lower_bound(ChunkId(random() % tables.counters.next_chunk));
    if (chunk != addresses.end()) {
      tables.sketches.erase(chunk->first);
      tables.chunks.erase(chunk->first);
      ASSERT_FALSE(tables.chunks.find(chunk->second).has_value());
      addresses.erase(chunk);
    }
  }

  void drop_some_stale() {
    int64_t position = 0;
    for (const auto& entry : tables.keys.list_stale(position, 50)) {
      tables.keys.drop(entry);
    }
    if (random() % 2 == 0) {
      tables.keys.unlist_stale(position, 50);
    }
  }

  void expect_every_chunk_found() {
    ASSERT_TRUE(tables.keys.is_sound());
    for (const auto& [id, address] : addresses) {
      ASSERT_EQ(tables.chunks.find(address).value_or(store::Chunk{}).id, id);
    }
  }

  std::mt19937_64 random{GetParam()};
  store::Database database{store::Tables::schema()};
  store::Tables tables{database, GetParam()};
  std::map<ChunkId, store::Digest> addresses;
};

TEST_P(Keys, AreFoundThroughSweepsRemovalsAndReloads) {
  std::vector<ChunkId> late;  // An id is taken some time before its row is written.
  for (int step = 1; step <= 12'000; ++step) {
    const uint64_t dice = random() % 100;
    if (dice < 70) {
      late.push_back(tables.chunks.new_id());
      std::shuffle(late.begin(), late.end(), random);
      for (; late.size() > 20; late.pop_back()) {
        add(late.back());
      }
    } else if (dice < 90) {
      ASSERT_NO_FATAL_FAILURE(remove_any());
    } else if (dice < 91) {
      drop_some_stale();
    } else if (dice < 94) {
      tables.keys.catch_up();
    }
    if (step % 1000 == 0) {
      tables.keys.forget();
      add(tables.chunks.new_id());
      tables.keys.catch_up();
      add(tables.chunks.new_id());
    }
    if (step % 4000 == 0) {
      ASSERT_NO_FATAL_FAILURE(expect_every_chunk_found());
    }
  }
  ASSERT_GT(database.run("DELETE FROM keys WHERE chunk % 2 = 0"), 0);
  EXPECT_FALSE(tables.keys.is_sound());
  tables.keys.rebuild();
  expect_every_chunk_found();
}

INSTANTIATE_TEST_SUITE_P(BytesOfMemory, Keys, testing::Values(0, 20'000, 150'000));

TEST(KeyIndex, AVolumeThatOutgrowsItsMemoryStillDeduplicatesAndShrinks) {
  TestVolume volume;
  const auto rows_in_index = [&] {
    return volume.core().read()->database().value<int>(
        "SELECT (SELECT count(*) FROM keys) + (SELECT count(*) FROM stale_keys)");
  };
  const Bytes bytes = random_bytes(40 * kMiB, 1);
  volume.write("/first", bytes);
  volume.expect_clean();
  ASSERT_GT(rows_in_index(), 5000);

  const store::Totals before = volume.totals();
  volume.write("/same", bytes);
  EXPECT_EQ(volume.totals().stored_bytes, before.stored_bytes);
  volume.write("/alike", edited(Bytes(bytes.begin(), bytes.begin() + kMiB), 3000, 2));
  EXPECT_LT(volume.totals().stored_bytes, before.stored_bytes + int64_t{kMiB} / 2);

  for (const char* path : {"/first", "/same", "/alike"}) {
    volume.remove(path);
  }
  volume.gc();
  EXPECT_EQ(rows_in_index(), 0);
  volume.expect_clean();
}

}  // namespace
}  // namespace dedupfs::test
