#pragma once

#include <gmock/gmock.h>

#include "fs/versions/snapshots.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {

using store::Mandate;
using store::Outcome;
using testing::HasSubstr;

// A closed volume with directories, a hard link, deltas and a snapshot.
class Repair : public testing::Test {
 protected:
  Repair() {
    volume.make("/a", S_IFDIR | 0755);
    volume.make("/a/b", S_IFDIR | 0755);
    volume.write("/a/b/text", text_bytes(60000, 1));
    volume.write("/noise", random_bytes(60000, 2));
    volume.reopen();
    volume.write("/a/similar", edited(text_bytes(60000, 1), 3000, 3));
    volume.link("/noise", "/a/link");
    fs::create_snapshot(volume.core(), "then");
    frozen = volume.contents();
    volume.write("/noise", random_bytes(3000, 4), 20000);
    expected = volume.contents();
    for (const char* path : {"/a", "/a/b", "/a/b/text", "/a/similar"}) {
      id[path] = std::to_string(number(volume.at(path).inode));
    }
    totals = volume.totals();
    volume.close();
  }

  // Expects a check to change nothing, and a repair to leave the volume clean and open.
  Report repair(Mandate mandate = Mandate::kFull) {
    const auto before = load_tree(volume.layout().root);
    EXPECT_EQ(volume.fsck().outcome, Outcome::kDamaged);
    EXPECT_TRUE(load_tree(volume.layout().root) == before);
    Report report = volume.fsck(mandate);
    EXPECT_EQ(report.outcome, Outcome::kRepaired) << report.text;
    volume.expect_clean();
    return report;
  }

  void expect_all_there() {
    EXPECT_EQ(volume.contents(), expected);
    EXPECT_EQ(volume.contents("/.snapshots/then"), frozen);
  }

  // A byte in the first page of a table or an index.
  uint64_t offset_in(std::string_view name) {
    store::Database catalog(volume.disk(), volume.layout().catalog(), store::Access::kReadOnly,
                            kMiB);
    const auto page = catalog.value<uint64_t>(
        "SELECT rootpage FROM sqlite_schema WHERE name = CAST(? AS TEXT)", name);
    return page.value() * store::kPageBytes - 100;
  }

  // Without the sum, no page can be taken from a spare copy.
  void ruin_catalog() {
    save(volume.layout().catalog(), random_bytes(50000, 9));
    remove(volume.layout().page_sum());
  }

  void lose_catalog() {
    remove(volume.layout().catalog());
    remove(volume.layout().page_sum());
  }

  TestVolume volume;
  Contents expected;
  Contents frozen;
  store::Totals totals;
  std::map<std::string, std::string> id;
};

}  // namespace dedupfs::test
