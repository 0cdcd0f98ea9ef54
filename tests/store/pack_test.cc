#include <gtest/gtest.h>

#include "store/chunks/codec.h"
#include "store/packs/contents.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::Codec;
using store::Record;

Bytes raw_record(const Bytes& chunk, int64_t id) {
  return encode_record(Record{.id = ChunkId{id},
                              .address = store::sha256(chunk),
                              .chunk_length = static_cast<uint32_t>(chunk.size()),
                              .payload = chunk});
}

TEST(Digest, MatchesThePublishedVector) {
  EXPECT_EQ(store::to_hex(store::sha256(as_bytes("abc"))),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

TEST(Record, AnyFlippedBitOrMissingByteIsNoticed) {
  const Bytes record = raw_record(random_bytes(40, 1), 7);
  ASSERT_EQ(store::decode_record(record).value().id, ChunkId{7});
  for (size_t bit = 0; bit < 8 * record.size(); ++bit) {
    Bytes flipped = record;
    flipped[bit / 8] ^= static_cast<uint8_t>(1 << bit % 8);
    EXPECT_FALSE(store::decode_record(flipped)) << bit;
    EXPECT_FALSE(store::decode_record(ByteView(record).first(bit / 8)));
  }
}

TEST(Record, ScanningStepsOverDamageAndDoubtsIdsOnlyIfThatHidesTheEnd) {
  Bytes pack;
  for (const int64_t id : {1, 2, 3}) {
    append(pack, raw_record(random_bytes(500, id), id));
  }
  const auto ids_with_flip_at = [&](size_t offset) {
    Bytes flipped = pack;
    flipped[pack.size() / 3 + offset] ^= 0x40;
    std::vector<ChunkId> ids;
    store::scan_records(flipped, [&](size_t, const Record& record) { ids.push_back(record.id); });
    return ids;
  };
  EXPECT_EQ(ids_with_flip_at(100), (std::vector{ChunkId{1}, ChunkId{3}}));
  EXPECT_EQ(ids_with_flip_at(18), (std::vector{ChunkId{1}, kNoChunk}));  // in its length
}

TEST(Record, NoFlippedBitLetsARecordInAPayloadPassForOneOfThePack) {
  Bytes inner;
  for (const int64_t id : {7, 8, 9}) {
    append(inner, raw_record(random_bytes(67, id), id));  // 128 bytes, which one bit can skip
  }
  Bytes pack = raw_record(inner, 1);
  append(pack, raw_record(random_bytes(50, 2), 2));
  for (size_t bit = 0; bit < 8 * pack.size(); ++bit) {
    Bytes flipped = pack;
    flipped[bit / 8] ^= static_cast<uint8_t>(1 << bit % 8);
    store::scan_records(
        flipped, [&](size_t, const Record& record) { EXPECT_LE(number(record.id), 2) << bit; });
  }
}

TEST(Codec, ADeltaNeedsItsBase) {
  const Bytes base = random_bytes(20000, 1);
  const Bytes chunk = edited(base, 2000, 2);
  const Bytes frame = store::compress(chunk, base, 3, 1000).value();
  const Record delta{.codec = Codec::kDelta, .chunk_length = 20000, .payload = frame};
  EXPECT_EQ(expand(delta, base), chunk);
  EXPECT_EQ(expand(delta, {}), std::nullopt);
}

TEST(Contents, RoundTripsUnderAFreshNameEachTime) {
  const std::vector<store::ContentsEntry> entries = {{store::sha256({}), Codec::kZstd, 5, 6, 7}};
  Bytes pack = random_bytes(100, 1);
  append(pack, encode_contents(entries));
  EXPECT_EQ(store::decode_contents(store::find_contents(pack).value()), entries);
  EXPECT_NE(encode_contents(entries), encode_contents(entries));
  pack[pack.size() - 9] = 0x7f;  // the count
  EXPECT_FALSE(store::find_contents(pack));
}

TEST(Pack, IsNamedByItsContentsWhichListEveryRecord) {
  TestVolume volume;
  volume.write("/text", text_bytes(50000, 1));
  volume.write("/noise", random_bytes(50000, 1));
  volume.reopen();
  const Path file = volume.pack_file(volume.chunks_of("/text").front());
  const Bytes pack = load(file);
  const ByteView contents = store::find_contents(pack).value();
  EXPECT_EQ(file.filename(), store::to_hex(store::sha256(contents)));

  std::vector<store::ContentsEntry> scanned;
  std::set<Codec> codecs;
  store::scan_records(pack, [&](size_t offset, const Record& record) {
    scanned.push_back({record.address, record.codec, static_cast<uint32_t>(offset),
                       static_cast<uint32_t>(record.stored_length()),
                       store::record_checksum(ByteView(pack).subspan(offset))});
    codecs.insert(record.codec);
  });
  EXPECT_EQ(store::decode_contents(contents), scanned);
  EXPECT_EQ(std::ssize(scanned), volume.totals().chunks);
  EXPECT_EQ(codecs, (std::set{Codec::kRaw, Codec::kZstd}));
}

}  // namespace
}  // namespace dedupfs::test
