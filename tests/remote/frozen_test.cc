#include "store/format/checked_json.h"
#include "tests/remote/bucket_volume.h"

// Each tests/frozen/v1-remote* is an encrypted bucket and its STORE, and may have one that only
// reads. They never change.
namespace dedupfs::test {
namespace {

// The second was written in an outage, and waits in STORE.
Contents frozen_contents() {
  return {{"/uploaded", text_bytes(20'000, 1)}, {"/waiting", text_bytes(5000, 2)}};
}

void expect_sample_opens(const Path& sample) {
  TestBucket bucket;
  bucket.load_from(sample / "bucket");
  EXPECT_THAT(restored_from(bucket), testing::ElementsAre(*frozen_contents().begin()));

  if (exists(sample / "reader")) {
    TestVolume reader(bucket.options(), kToRead);
    reader.close();
    copy_tree(sample / "reader", reader.layout().root);
    EXPECT_EQ(error_of([&] { reader.open(); }), EROFS);
    reader.open(store::Access::kReadOnly);
    EXPECT_THAT(reader.contents(), testing::ElementsAre(*frozen_contents().begin()));
  }

  TestBucket other;
  TestVolume volume(other.options(), Encryption::kOff);
  volume.close();
  other.load_from(sample / "bucket");
  copy_tree(sample / "store", volume.layout().root);
  volume.open();
  EXPECT_EQ(volume.contents(), frozen_contents());
  volume.expect_clean();
  EXPECT_EQ(restored_from(other), frozen_contents());
}

TEST(FrozenBucket, Version1OpensWhole) {
  expect_sample_opens(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-remote");
}

TEST(FrozenBucket, Version1WithChainsOpensWhole) {
  expect_sample_opens(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-remote-chains");
}

// The folders that hold files, and the keys of each JSON file, without what depends on chance.
std::set<std::string> outline_of_sample(const Path& sample) {
  std::set<std::string> lines;
  for (const auto& [path, bytes] : load_tree(sample)) {
    const Path name = path.lexically_relative(sample);
    const bool is_pack = name.native().starts_with("store/chunks/");
    lines.insert(is_pack ? "store/chunks" : name.parent_path());
    if (name.extension() == ".json") {
      const store::Json document = store::parse_small_json(as_text(bytes));
      for (const auto& item : document.items()) {
        lines.insert(name.native() + ' ' + item.key());
      }
    }
  }
  return lines;
}

// DEDUPFS_FREEZE=DIRECTORY keeps what this writes, as the sample of a new version.
TEST(FrozenBucket, ThePresentVersionWritesTheSameFiles) {
  TestBucket bucket;
  Switch line;
  TestVolume volume(uncached(bucket.options(line.hook())), Encryption::kOn);
  for (const auto& [path, bytes] : frozen_contents()) {
    volume.write(path, bytes);
    volume.reopen();
    line.is_cut = true;
  }
  volume.close();
  remove(volume.layout().reserve());

  const TempDirectory scratch;
  const char* target = std::getenv("DEDUPFS_FREEZE");
  const Path sample = target != nullptr ? target : scratch.path();
  bucket.save_to(sample / "bucket");
  copy_tree(volume.layout().root, sample / "store");
  TestVolume reader(bucket.options(), kToRead);
  reader.close();
  remove(reader.layout().reserve());
  copy_tree(reader.layout().root, sample / "reader");
  EXPECT_EQ(outline_of_sample(sample),
            outline_of_sample(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-remote-chains"));
  expect_sample_opens(sample);
}

}  // namespace
}  // namespace dedupfs::test
