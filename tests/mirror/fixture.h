#pragma once

#include "fs/versions/snapshots.h"
#include "store/mirror/dest.h"
#include "store/mirror/mirror.h"
#include "store/mirror/restore.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {

constexpr int64_t kDay = 24 * 60 * 60;
constexpr size_t kFileBytes = 20'000;

// A local volume, and a place for its mirror, which is not encrypted unless a test says so.
class Mirror : public testing::Test {
 protected:
  static store::Location location() { return store::Location::parse_any("/dest", ""); }

  store::MirrorRules rules(TestBucket::Hook hook = nullptr) {
    return {.remote = bucket.options(std::move(hook)),
            .now_s = [this] { return now_s; },
            .is_encrypted = false};
  }

  static store::VolumeLine line_to(TestVolume& source) {
    return {source.disk(), source.layout().root,
            [&source](store::Favour favour, const std::string& token) {
              source.sync();
              source.core().lifetimes().remove_orphans();
              do_favour(source.core().volume(), favour, token, unwatched);
            }};
  }

  store::Mirrored mirror_from(TestVolume& source, const store::MirrorRules& given) {
    ++now_s;
    store::VolumeLine line = line_to(source);
    return store::mirror(line, location(), given, unwatched);
  }
  store::Mirrored mirror(const store::MirrorRules& given) { return mirror_from(volume, given); }
  store::Mirrored mirror() { return mirror(rules()); }

  store::Attached restore_into(TestVolume& target, store::AttachRules how = kPolitely,
                               TestBucket::Hook hook = nullptr) {
    if (target.is_open()) {
      target.close();
      remove_all(target.layout().root);
    }
    store::VolumeOptions options = target.options();
    options.remote = bucket.options(std::move(hook));
    const store::Attached restored =
        restore_volume(target.layout().root, location(), how, options, unwatched);
    target.open();
    return restored;
  }

  // With the snapshots.
  static Contents all_of(TestVolume& source) {
    Contents contents = source.contents();
    for (const auto& [path, bytes] : source.contents("/.snapshots")) {
      contents["/.snapshots" + path] = bytes;
    }
    return contents;
  }

  Contents restored(std::optional<int64_t> at_s = std::nullopt) {
    TestVolume target;
    restore_into(target, {.expects_encryption = false, .at_s = at_s});
    target.expect_clean();
    return all_of(target);
  }

  std::vector<store::LoggedState> states() {
    return without_repeats(
        store::Dest(location(), bucket.options(), false).states([](std::string_view) {}));
  }

  // Each ten go into a pack of their own.
  void add_files(int first, int count) {
    for (int i = first; i < first + count; ++i) {
      volume.write(fmt::format("/{}", i), random_bytes(kFileBytes, i));
      if (i % 10 == 9) {
        volume.sync();
        volume.core().volume().seal_and_commit();
      }
    }
  }

  void remove_files(int first, int end, int step) {
    for (int i = first; i < end; i += step) {
      volume.remove(fmt::format("/{}", i));
    }
    volume.gc();
  }

  TestVolume volume;
  TestBucket bucket;
  int64_t now_s = 1000 * kDay;
};

// Says only whether they differ, since the bytes would fill the log.
#define EXPECT_SAME(a, b) EXPECT_TRUE((a) == (b))

}  // namespace dedupfs::test
