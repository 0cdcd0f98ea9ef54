#include "store/format/format.h"

#include <gmock/gmock.h>

#include "store/format/checked_json.h"
#include "store/volume/creation.h"
#include "store/volume/upgrade.h"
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

TEST(Format, ANewOneHasTheChunkerThatTheDefaultSettingsResolveTo) {
  EXPECT_EQ(store::new_format().chunker, chunker::resolve({}));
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

// As a later release would leave it.
void add_feature(TestVolume& volume, store::FeatureKind kind) {
  volume.write("/file", bytes_of("content"));
  volume.close();
  store::Format format = read_format(volume.disk(), volume.layout());
  format.features["teleport"] = kind;
  format.other_keys = R"({"range":7})";
  write_format(volume.disk(), volume.layout(), format);
}

TEST(Features, AnOptionalOneIsIgnoredAndKept) {
  TestVolume volume;
  add_feature(volume, store::FeatureKind::kOptional);
  volume.open();
  volume.write("/more", bytes_of("more"));
  volume.core().volume().change_settings([](store::Format& changed) { changed.zstd_level = 9; });
  volume.close();
  remove(volume.layout().format());
  EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kRepaired);
  const store::Json document = store::Json::parse(load(volume.layout().format()));
  EXPECT_EQ(document.at("features"), store::Json::array({"deltas", "catalog_chains"}));
  EXPECT_EQ(document.at("optional_features"), store::Json::array({"parity", "teleport"}));
  EXPECT_EQ(document.at("range"), 7);
  EXPECT_EQ(document.at("zstd_level"), 9);
}

TEST(Features, OneForWritingLeavesTheVolumeReadableAndUntouched) {
  TestVolume volume;
  add_feature(volume, store::FeatureKind::kForWriting);
  volume.run_sql("UPDATE chunks SET refs = 7");
  const auto before = load_tree(volume.layout().root);
  const auto names_it = ThrowsMessage<Error>(HasSubstr("teleport"));
  EXPECT_THAT([&] { volume.open(); }, names_it);
  EXPECT_THAT([&] { volume.fsck(); }, names_it);
  EXPECT_THAT([&] { volume.fsck(store::Mandate::kFull); }, names_it);
  EXPECT_THAT([&] { upgrade_volume(volume.layout().root, volume.options()); }, names_it);
  volume.open(store::Access::kReadOnly);
  EXPECT_EQ(volume.read("/file"), bytes_of("content"));
  EXPECT_THAT([&] { volume.filesystem().reopen(store::Access::kReadWrite); }, names_it);
  volume.close();
  EXPECT_EQ(load_tree(volume.layout().root), before);
  // This is all that the first release looks at.
  EXPECT_EQ(store::Json::parse(load(volume.layout().format())).at("features"),
            store::Json({"deltas", "catalog_chains", "write_features"}));
}

TEST(Features, ARequiredOneIsRefusedByName) {
  TestVolume volume;
  add_feature(volume, store::FeatureKind::kRequired);
  EXPECT_THAT([&] { volume.open(store::Access::kReadOnly); },
              ThrowsMessage<Error>(HasSubstr("teleport")));
}

TEST(Features, ADryRunOfAnUpgradeChangesNothing) {
  const store::Features defaults = {{"tested", store::FeatureKind::kOptional}};
  TestVolume volume;
  volume.close();
  const auto before = load_tree(volume.layout().root);
  EXPECT_EQ(
      upgrade_volume(volume.layout().root, volume.options(store::Access::kReadOnly), defaults),
      defaults);
  EXPECT_EQ(load_tree(volume.layout().root), before);
}

TEST(Features, AnUpgradeThatIsRunAgainIsDurableWhereverTheFirstEnded) {
  const store::Features defaults = {{"tested", store::FeatureKind::kOptional}};
  for (int allowed = 0, error = 1; error != 0; ++allowed) {
    TestVolume volume;
    volume.close();
    int left = allowed;
    volume.disk().set_hook([&](auto, auto) { return left-- > 0 ? 0 : TestDisk::kNeverMade; });
    error = error_of([&] { upgrade_volume(volume.layout().root, volume.options(), defaults); });
    volume.disk().set_hook(nullptr);
    upgrade_volume(volume.layout().root, volume.options(), defaults);
    volume.crash();
    EXPECT_TRUE(read_format(volume.disk(), volume.layout()).features.contains("tested")) << allowed;
  }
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
