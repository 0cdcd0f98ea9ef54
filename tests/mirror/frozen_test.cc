#include "tests/mirror/fixture.h"

// tests/frozen/v1-mirror is an encrypted mirror with two states, the later of which has a stand-in,
// and the STORE that it is of. It never changes.
namespace dedupfs::test {
namespace {

class FrozenMirror : public Mirror {
 protected:
  static Contents state(bool is_later) {
    Contents contents = {{"/kept", text_bytes(20'000, 1)}};
    contents[is_later ? "/new" : "/deleted"] = text_bytes(9000, is_later ? 2 : 3);
    return contents;
  }

  store::MirrorRules encrypted() {
    store::MirrorRules given = rules();
    given.is_encrypted = true;
    return given;
  }

  void expect_opens(const Path& sample) {
    bucket.load_from(sample / "dest");
    EXPECT_SAME(restored(), state(true));
    EXPECT_SAME(restored(states().at(0).at_s), state(false));

    volume.close();
    copy_tree(sample / "store", volume.layout().root);
    volume.open();
    now_s += kDay;
    EXPECT_EQ(mirror(encrypted()).sent_bytes, 0);
  }
};

TEST_F(FrozenMirror, Version1OpensWhole) {
  expect_opens(Path(DEDUPFS_FROZEN_VOLUMES) / "v1-mirror");
}

// DEDUPFS_FREEZE=DIRECTORY keeps what this writes, as the sample of a new version.
TEST_F(FrozenMirror, SoDoesWhatThePresentVersionWrites) {
  for (const bool is_later : {false, true}) {
    for (const auto& [path, bytes] : state(is_later)) {
      volume.write(path, bytes);
    }
    if (is_later) {
      volume.remove("/deleted");
      volume.gc();
    }
    EXPECT_EQ(mirror(encrypted()).reused_bytes > 0, is_later);
  }
  volume.close();
  remove(volume.layout().reserve());

  const TempDirectory scratch;
  const char* target = std::getenv("DEDUPFS_FREEZE");
  const Path sample = target != nullptr ? target : scratch.path();
  bucket.save_to(sample / "dest");
  copy_tree(volume.layout().root, sample / "store");
  volume.open();
  expect_opens(sample);
}

}  // namespace
}  // namespace dedupfs::test
