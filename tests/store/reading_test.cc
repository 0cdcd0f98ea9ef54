#include <gtest/gtest.h>

#include "fs/upkeep/scrub.h"
#include "store/packs/pack_streams.h"
#include "tests/remote/bucket_volume.h"
#include "tests/support/forgery.h"

// What a read is held against, and how reads are put together.
namespace dedupfs::test {
namespace {

int error_of_reading(TestVolume& volume, std::string_view path) {
  return error_of([&] { volume.read(path); });
}

TEST(Reading, AFrameDoesNotDecodeToOtherBytes) {
  const Bytes base = text_bytes(8000, 1);
  const Bytes chunk = edited(base, 2000, 2);
  const Bytes frame = store::compress(chunk, base, 3, chunk.size()).value();
  const store::Record record{.codec = store::Codec::kDelta, .chunk_length = 8000, .payload = frame};
  EXPECT_TRUE(has_chunk_checksum(record));
  EXPECT_TRUE(expand(record, base) == chunk);
  EXPECT_FALSE(expand(record, edited(base, 500, 3)));
}

TEST(Reading, ARecordWithNoChecksumOfItsChunkIsHeldAgainstTheAddress) {
  TestVolume volume;
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kFrameWithoutChecksum);
  volume.reopen();
  prefetch(volume.core().pipeline(), volume.at("/file"), 0, 1);
  EXPECT_EQ(error_of_reading(volume, "/file"), EIO);
}

TEST(Reading, GoesByAddressesForGoodOnceAChecksumHasProvedFalse) {
  for (const Forgery kind : {Forgery::kRaw, Forgery::kFrame}) {
    TestVolume volume;
    volume.write("/file", text_bytes(1000, 1));
    volume.sync();
    forge(volume, "/file", kind);
    volume.reopen();
    Report report;
    fs::scrub(volume.core(), report, unwatched, store::Access::kReadWrite);
    EXPECT_EQ(report.damaged_paths(), std::set<std::string>{"/file"});
    EXPECT_EQ(error_of_reading(volume, "/file"), EIO);
    volume.reopen();
    EXPECT_EQ(error_of_reading(volume, "/file"), EIO);
  }
}

TEST(Reading, GoesByAddressesInABucketThatIsNotEncrypted) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  EXPECT_EQ(error_of_reading(volume, "/file"), EIO);
}

TEST(Reading, ADistrustedRecordServesAsNoDuplicateAndNoBase) {
  TestVolume volume;
  const Bytes good = random_bytes(1000, 1);
  volume.write("/file", good);
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  store::ChunkReader& reader = volume.core().volume().chunk_reader();
  reader.distrust_checksums();
  const ChunkId id = volume.chunks_of("/file").at(0).id;
  EXPECT_EQ(error_of([&] { reader.read_base(id); }), EIO);
  volume.write("/again", good);
  volume.reopen();
  EXPECT_EQ(error_of_reading(volume, "/again"), 0);
  EXPECT_EQ(error_of_reading(volume, "/file"), 0);
}

TEST(Reading, APackIsWholeOnlyIfEachRecordIsTheOneThatItsTableLists) {
  const Bytes chunk = random_bytes(100, 1);
  const Bytes record = store::encode_record(
      {.address = store::sha256(chunk), .chunk_length = 100, .payload = chunk});
  const auto is_whole_with = [&](const store::ContentsEntry& entry) {
    const Bytes contents = store::encode_contents({entry});
    Bytes pack = record;
    append(pack, contents);
    return store::is_whole_pack(store::sha256(contents), pack);
  };
  store::ContentsEntry entry = store::contents_entry(record, 0);
  EXPECT_TRUE(is_whole_with(entry));
  entry.codec = store::Codec::kDelta;
  EXPECT_FALSE(is_whole_with(entry));
}

TEST(Reading, TogetherGivesEachSoundChunkAndLeavesOutTheDamaged) {
  TestVolume volume;
  const Bytes text = text_bytes(60'000, 1);
  volume.write("/first", text);
  volume.sync();
  volume.write("/second", edited(text, 3000, 2));
  volume.reopen();
  const std::vector<store::Chunk> chunks = volume.chunks_of("/second");
  const auto delta = std::ranges::find_if(chunks, &store::Chunk::is_delta);
  ASSERT_NE(delta, chunks.end());
  const store::Chunk base = volume.core().read()->chunks.get(delta->base);
  const auto base_bytes =
      std::make_shared<const Bytes>(volume.core().volume().chunk_reader().read(base.id));
  volume.damage(base);

  for (const bool has_base : {false, true}) {
    std::set<ChunkId> wanted;
    std::vector<ChunkId> ids = {ChunkId{1'000'000}};
    for (const store::Chunk& chunk : chunks) {
      ids.push_back(chunk.id);
      if (has_base || chunk.base != base.id) {
        wanted.insert(chunk.id);
      }
    }
    std::set<ChunkId> given;
    volume.core().volume().chunk_reader().read_together(
        ids, [&](ChunkId id) { return has_base && id == base.id ? base_bytes : nullptr; },
        [&](ChunkId id, const Bytes& bytes) {
          EXPECT_EQ(store::sha256(bytes),
                    std::ranges::find(chunks, id, &store::Chunk::id)->address);
          given.insert(id);
        });
    EXPECT_EQ(given, wanted);
  }
}

TEST(Reading, APlanMergesWhatIsNear) {
  const auto at = [](int64_t pack, uint32_t offset) {
    return store::Located{{.place = {PackId{pack}, offset, 100}}, {.id = PackId{pack}}};
  };
  const std::vector<store::Sources> chunks = {
      {at(2, 0), at(1, 500)}, {at(2, 110), at(1, 500)}, {at(2, 221), at(1, 400)}};
  std::vector<std::tuple<int64_t, uint64_t, uint64_t>> spans;
  for (const store::PackSpan& span : plan_reads(chunks, 10)) {
    spans.emplace_back(number(span.pack.id), span.begin, span.end);
  }
  EXPECT_EQ(spans, (decltype(spans){{1, 400, 600}, {2, 0, 210}, {2, 221, 321}}));
}

TEST(Reading, ThirtyStreamsTakeFewSeeksAndScatteredReadsNoMoreBytes) {
  store::PackStreams streams;
  int seeks = 0;
  std::array<uint64_t, 30> asked_until{};
  for (uint64_t offset = 0; offset < 16 * kMiB; offset += 100 * kKiB) {
    for (size_t pack = 0; pack < asked_until.size(); ++pack) {
      const auto [begin, end] = streams.widen(PackId(pack), {offset, offset + 50 * kKiB});
      seeks += begin < end ? 1 : 0;
      EXPECT_EQ(begin, std::exchange(asked_until[pack], end));
      EXPECT_GE(end, offset + 50 * kKiB);
    }
  }
  EXPECT_LE(seeks, 30 * 4);
  for (int64_t pack = 100; pack < 2000; ++pack) {
    EXPECT_EQ(streams.widen(PackId{pack}, {kMiB, kMiB + 100}).end, kMiB + 100);
  }
}

}  // namespace
}  // namespace dedupfs::test
