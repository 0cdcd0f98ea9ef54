#include <gtest/gtest.h>

#include "fs/tree/xattrs.h"
#include "fs/upkeep/scrub.h"
#include "fs/versions/snapshots.h"
#include "store/volume/copy_files.h"
#include "store/volume/upgrade.h"
#include "tests/support/test_volume.h"

// tests/frozen/ has a volume of each format version, as that version wrote it. They never change.
namespace dedupfs::test {
namespace {

Contents contents_then() {
  Bytes sparse(50'000);
  append(sparse, bytes_of("end"));
  return {{"/folder/noise", random_bytes(20'000, 1)},
          {"/folder/similar", edited(random_bytes(20'000, 1), 3000, 2)},
          {"/sparse", sparse},
          {"/text", text_bytes(20'000, 3)}};
}

Contents contents_now() {
  Contents contents = contents_then();
  contents.erase("/sparse");
  contents["/text"][9000] = '!';
  contents["/linked \xff"] = contents["/text"];
  return contents;
}

void expect_whole_and_deduplicating(TestVolume& volume) {
  volume.expect_clean();
  EXPECT_EQ(volume.contents(), contents_now());
  EXPECT_EQ(volume.contents("/.snapshots/then"), contents_then());
  EXPECT_EQ(volume.inode("/symlink").target, "text");
  EXPECT_EQ(get_xattr(volume.core(), volume.at("/text"), "user.colour"), bytes_of("blue"));

  const store::Totals before = volume.totals();
  EXPECT_GT(before.delta_chunks, 0);
  volume.write("/again", random_bytes(20'000, 1));
  EXPECT_EQ(volume.totals().record_bytes, before.record_bytes);
  volume.write("/alike", edited(random_bytes(20'000, 1), 3000, 4));
  EXPECT_GT(volume.totals().delta_chunks, before.delta_chunks);

  volume.close();
  remove(volume.layout().catalog());
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
}

TEST(FrozenVolume, Version1OpensWhole) {
  TestVolume volume;
  volume.close();
  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1", volume.layout().root);
  expect_whole_and_deduplicating(volume);
}

TEST(FrozenVolume, Version1WithTagsOpensWhole) {
  TestVolume volume;
  volume.close();
  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-tags", volume.layout().root);
  volume.open();
  EXPECT_EQ(volume.inode("/text").tag, 415137626);
  EXPECT_EQ(volume.inode("/text").device, 0);
  expect_whole_and_deduplicating(volume);
}

TEST(FrozenVolume, Version1WithChainsOpensWholeAndSoDoesItsChain) {
  for (const bool loses_catalog : {false, true}) {
    TestVolume volume;
    volume.close();
    copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-chains", volume.layout().root);
    ASSERT_GT(chains_of(store::list_copies(volume.layout().backups())).at(0).size(), 1);
    if (loses_catalog) {
      remove(volume.layout().catalog());
      EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
    }
    expect_whole_and_deduplicating(volume);
  }
}

// DEDUPFS_FREEZE_KEPT=DIRECTORY writes the sample, from that of chains.
TEST(FrozenVolume, Version1WithKeptPacksIsWholeAfterTheNextRepair) {
  TestVolume volume;
  volume.close();
  const auto features = [&] { return read_format(volume.disk(), volume.layout()).features; };
  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-chains", volume.layout().root);
  const store::Features before = features();
  volume.open(store::Access::kReadOnly);
  const store::Chunk chunk = volume.chunks_of("/text").at(0);
  const Path pack = volume.pack_file(chunk);
  volume.close();
  volume.run_sql("DELETE FROM chunks");
  volume.disk().make_unreadable(pack, chunk.place.offset);
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged);
  volume.disk().make_unreadable(pack, 0, 0);
  EXPECT_EQ(features().at(store::kKeptPacksFeature), store::FeatureKind::kForWriting);
  if (const char* target = std::getenv("DEDUPFS_FREEZE_KEPT")) {
    copy(volume.layout().root, target, std::filesystem::copy_options::recursive);
  }

  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-kept", volume.layout().root);
  volume.open();
  volume.gc();
  volume.close();
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  EXPECT_EQ(features(), before);
  expect_whole_and_deduplicating(volume);
}

TEST(FrozenVolume, Version1WithParityHealsItsPackAndItsCatalog) {
  TestVolume volume;
  volume.close();
  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-parity", volume.layout().root);
  volume.open(store::Access::kReadOnly);
  const store::Chunk chunk = volume.chunks_of("/text").at(0);
  flip_bit(volume.pack_file(chunk), chunk.place.offset);
  volume.close();
  flip_bit(volume.layout().catalog(), 200);
  volume.open();
  EXPECT_EQ(volume.contents(), contents_now());
  expect_whole_and_deduplicating(volume);
}

class FrozenSample : public testing::TestWithParam<const char*> {};

TEST_P(FrozenSample, KeepsItsFormatUntilItIsUpgraded) {
  TestVolume volume;
  volume.close();
  const Path sample = Path(DEDUPFS_FROZEN_VOLUMES) / GetParam();
  copy_tree(sample, volume.layout().root);
  volume.open();
  volume.write("/passing", random_bytes(9000, 9));
  volume.remove("/passing");
  volume.gc();
  volume.close();
  EXPECT_EQ(load(volume.layout().format()), load(sample / "format.json"));
  EXPECT_EQ(load(volume.layout().spare_format()), load(sample / "format.json"));
  upgrade_volume(volume.layout().root, volume.options());
  EXPECT_EQ(read_format(volume.disk(), volume.layout()).features, store::default_features());
  expect_whole_and_deduplicating(volume);
}

INSTANTIATE_TEST_SUITE_P(FrozenVolume, FrozenSample,
                         testing::Values("v1", "v1-tags", "v1-chains", "v1-parity"));

// All that does not depend on the time, on chance, or on zstd's version.
std::vector<std::string> outline_of(TestVolume& volume) {
  volume.open(store::Access::kReadOnly);
  store::Format format = volume.core().volume().format();
  format.volume_id.clear();
  std::vector<std::string> lines = {encode_format(format)};
  for (
      const store::Sql query : std::initializer_list<store::Sql>{
          "SELECT sql FROM sqlite_schema ORDER BY name", "SELECT name FROM counters",
          R"(SELECT printf('%d %d %d %d %d %d', id, died, born, mode, size_bytes, last_cut)
              FROM inodes)",
          "SELECT printf('%d %s %d %d', directory, hex(name), died, inode) FROM entries",
          R"(SELECT printf('%d %d %d %d %s %d', inode, died, offset, chunk_offset, hex(address), base > 0)
              FROM extents JOIN chunks ON id = chunk ORDER BY 1)"}) {
    const store::Reading tables = volume.core().read();
    for (store::Rows rows = tables->database().query(query); rows.next();) {
      lines.push_back(rows.take<std::string>());
    }
  }
  volume.close();
  return lines;
}

// DEDUPFS_FREEZE=DIRECTORY keeps what this writes, as the sample of a new version.
TEST(FrozenVolume, ThePresentVersionWritesTheSameFiles) {
  TestVolume volume;
  volume.make("/folder", S_IFDIR | 0755);
  volume.make("/symlink", S_IFLNK | 0777, "text");
  for (const auto& [path, bytes] : contents_then()) {
    volume.write(path, bytes);
    volume.sync();
  }
  fs::create_snapshot(volume.core(), "then");
  volume.checkpoint();
  Report scrubbed;
  fs::scrub_part(volume.core(), 0.5, scrubbed, unwatched);
  volume.remove("/sparse");
  volume.write("/text", bytes_of("!"), 9000);
  volume.link("/text", "/linked \xff");
  set_xattr(volume.core(), {}, volume.at("/text"), "user.colour", bytes_of("blue"), 0);
  volume.close();
  remove(volume.layout().reserve());
  if (const char* target = std::getenv("DEDUPFS_FREEZE")) {
    copy(volume.layout().root, target, std::filesystem::copy_options::recursive);
  }
  TestVolume frozen;
  frozen.close();
  copy_tree(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-parity", frozen.layout().root);
  EXPECT_EQ(outline_of(volume), outline_of(frozen));
  expect_whole_and_deduplicating(volume);
}

}  // namespace
}  // namespace dedupfs::test
