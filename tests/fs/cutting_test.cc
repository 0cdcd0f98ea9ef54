#include <gtest/gtest.h>

#include <random>

#include "fs/data/ranges.h"
#include "fs/data/seek.h"
#include "fs/tree/attributes.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

std::vector<store::Digest> addresses_of(TestVolume& volume, std::string_view path) {
  std::vector<store::Digest> addresses;
  for (const store::Chunk& chunk : volume.chunks_of(path)) {
    addresses.push_back(chunk.address);
  }
  return addresses;
}

// What the chunker alone makes of the bytes, less the chunks that are holes.
std::vector<store::Digest> addresses_by_chunker(const store::Format& format, ByteView bytes) {
  const chunker::Chunker chunker(format.chunker);
  std::vector<store::Digest> addresses;
  while (!bytes.empty()) {
    const ByteView chunk = bytes.first(chunker.find_cut(bytes).value_or(bytes.size()));
    if (!is_all_zero(chunk)) {
      addresses.push_back(store::sha256(chunk));
    }
    bytes = bytes.subspan(chunk.size());
  }
  return addresses;
}

Bytes mixed_bytes(size_t part_bytes) {
  Bytes bytes = random_bytes(part_bytes, 1);
  bytes.resize(2 * part_bytes);
  append(bytes, text_bytes(part_bytes, 2));
  return bytes;
}

enum class Between { kNothing, kFsync, kClose, kReopenVolume, kSpill };

class Appending : public testing::TestWithParam<Between> {};

TEST_P(Appending, InOddSizesGivesTheChunksOfOneWrite) {
  const store::Format format = store::new_format();
  TestVolume volume(format);
  const Bytes bytes = mixed_bytes(700'000);
  std::mt19937_64 random(1);
  std::optional<Handle> file;
  for (size_t done = 0; done < bytes.size();) {
    if (!file) {
      file.emplace(volume.open_file("/pieces"));
    }
    const size_t length = std::min<size_t>(1 + random() % 50'001, bytes.size() - done);
    (*file)->write(done, ByteView(bytes).subspan(done, length));
    done += length;
    if (GetParam() == Between::kFsync) {
      (*file)->sync();
    } else if (GetParam() == Between::kSpill) {
      volume.core().files().finish_all();
    } else if (GetParam() != Between::kNothing) {
      file.reset();
    }
    if (GetParam() == Between::kReopenVolume) {
      volume.reopen();
    }
  }
  file.reset();
  volume.write("/whole", bytes);
  EXPECT_EQ(addresses_of(volume, "/whole"), addresses_by_chunker(format, bytes));
  EXPECT_EQ(addresses_of(volume, "/pieces"), addresses_of(volume, "/whole"));
  EXPECT_TRUE(volume.read("/pieces") == bytes);
}

INSTANTIATE_TEST_SUITE_P(Cutting, Appending,
                         testing::Values(Between::kNothing, Between::kFsync, Between::kClose,
                                         Between::kReopenVolume, Between::kSpill));

TEST(Cutting, SmallSyncedAppendsDoNotStoreTheTailAgainEachTime) {
  TestVolume volume(store::new_format());
  const Bytes bytes = random_bytes(30'000, 1);
  Handle file = volume.open_file("/log");
  for (size_t done = 0; done < bytes.size(); done += 300) {
    file->write(done, ByteView(bytes).subspan(done, 300));
    file->sync();
  }
  EXPECT_LT(volume.totals().record_bytes, 2 * bytes.size());
}

TEST(Cutting, EverySumAndRuleDrivesAVolume) {
  const Bytes bytes = mixed_bytes(20'000);
  for (const auto sum : chunker::every<chunker::SumKind>()) {
    for (const auto rule : chunker::every<chunker::RuleKind>()) {
      SCOPED_TRACE(name_of(sum) + ' ' + name_of(rule));
      store::Format format = small_chunks();
      format.chunker = chunker::resolve({512, 1024, 4096, rule, {sum}});
      TestVolume volume(format);
      volume.write("/file", bytes);
      volume.expect_clean();
      ASSERT_EQ(volume.core().volume().format(), format);
      ASSERT_EQ(addresses_of(volume, "/file"), addresses_by_chunker(format, bytes));
      ASSERT_TRUE(volume.read("/file") == bytes);
    }
  }
}

TEST(Cutting, ZerosBecomeHoles) {
  TestVolume volume;
  volume.write("/zeros", Bytes(3 * kMiB + 5));
  EXPECT_EQ(volume.totals().chunks, 0);
  EXPECT_EQ(volume.inode("/zeros").mapped_bytes, 0);
  EXPECT_TRUE(volume.read("/zeros") == Bytes(3 * kMiB + 5));
}

TEST(Cutting, ASparseFileCountsEachByteOnceWhileItIsStored) {
  TestVolume volume;
  const Bytes bytes = random_bytes(3 * kMiB, 1);
  std::mt19937_64 random(1);
  Handle file = volume.open_file("/sparse");
  for (size_t done = 0; done < bytes.size();) {
    const size_t length = std::min<size_t>(1 + random() % 300'000, bytes.size() - done);
    file->write(kGiB + done, ByteView(bytes).subspan(done, length));
    done += length;
    if (random() % 4 == 0) {
      file->sync();
    }
    ASSERT_EQ(get_attributes(volume.core(), file.node()).inode.mapped_bytes, done);
  }
}

TEST(Cutting, BuffersStayBoundedWithManyFilesOpen) {
  TestVolume volume(store::new_format());
  const Bytes bytes = random_bytes(300'000, 1);
  std::list<Handle> files;
  for (int file = 0; file < 300; ++file) {
    files.push_back(volume.open_file('/' + std::to_string(file)));
    files.back()->write(0, bytes);
    ASSERT_LT(volume.core().pipeline().buffer_bytes, 34 * kMiB);
  }
  files.clear();
  EXPECT_EQ(volume.totals().unique_bytes, bytes.size());
}

TEST(Limits, TheLargestFileAndLinkCountAreRefusedBeyond) {
  TestVolume volume;
  volume.write("/file", bytes_of("z"), fs::kMaxFileBytes - 1);
  EXPECT_EQ(error_of([&] { volume.write("/file", bytes_of("z"), fs::kMaxFileBytes); }), EFBIG);
  EXPECT_EQ(seek(volume.core(), volume.at("/file"), 0, SEEK_DATA), fs::kMaxFileBytes - 4 * kKiB);
  fs::Inode inode = volume.inode("/file");
  inode.links = fs::kMaxLinks;
  volume.core().write(volume.core().owe())->inodes.update(inode);
  EXPECT_EQ(error_of([&] { volume.link("/file", "/more"); }), EMLINK);
}

}  // namespace
}  // namespace dedupfs::test
