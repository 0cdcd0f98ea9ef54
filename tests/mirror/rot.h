#pragma once

#include "fs/upkeep/scrub.h"
#include "store/mirror/heal.h"
#include "tests/mirror/fixture.h"

namespace dedupfs::test {

// Damage at either end.
class Rot : public Mirror {
 protected:
  Report scrub() {
    Report report;
    fs::scrub(volume.core(), report, unwatched);
    return report;
  }

  uint64_t heal() {
    EXPECT_FALSE(scrub().damaged.empty());
    store::VolumeLine line = line_to(volume);
    store::Dest dest(location(), bucket.options(), false);
    return heal_from(
        line, dest, [](std::string_view) {}, unwatched);
  }

  Path pack_of(std::string_view path) { return volume.pack_file(volume.chunks_of(path).front()); }

  void lose(const Path& pack) {
    volume.close();
    remove(pack);
    remove(TestVolume::parity_file(pack));
    volume.open();
  }

  // As `lose`, with rows that a repair then cannot bring back.
  void lose_with_rows(const Path& pack, const char* sql) {
    volume.close();
    remove(pack);
    remove(TestVolume::parity_file(pack));
    volume.run_sql(sql);
    EXPECT_EQ(volume.fsck(store::Mandate::kFull).outcome, store::Outcome::kDamaged);
    volume.open();
  }

  void garble(const std::string& name) {
    bucket.change([&](TestBucket::Objects& objects) {
      Bytes& bytes = objects.at(name);
      bytes[bytes.size() / 2] ^= 1;
    });
  }

  store::Mirrored verify() {
    store::MirrorRules verifying = rules();
    verifying.verifies = true;
    return mirror(verifying);
  }

  void expect_whole(const Contents& expected) {
    EXPECT_THAT(scrub().damaged, testing::IsEmpty());
    EXPECT_SAME(all_of(volume), expected);
    EXPECT_FALSE(exists(volume.layout().distrust_marker()));
    volume.expect_clean();
  }
};

}  // namespace dedupfs::test
