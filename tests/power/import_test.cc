#include "fs/transfer/import.h"
#include "tests/power/cuts.h"

namespace dedupfs::test {
namespace {

TEST(PowerCut, LeavesAnImportWholeOrLeavesNothingOfIt) {
  const Contents tree = {{"/a/one", random_bytes(9000, 1)},
                         {"/b/two", text_bytes(40'000, 2)},
                         {"/c", bytes_of("last")}};
  TestVolume volume;
  std::atomic<bool> has_returned = false;
  Cuts<bool> cuts(volume, [&] { return has_returned.load(); });
  import_tree(volume.core(), {}, fs::Node{}, "new", [&](fs::TreeSink& sink) {
    for (const auto& [path, bytes] : tree) {
      volume.sync();
      sink.add({.path = path, .inode = {.mode = S_IFREG | 0644, .size_bytes = bytes.size()}});
      sink.write(0, bytes);
    }
  });
  has_returned = true;
  volume.kill();

  std::set<bool> outcomes;
  cuts.cut_everywhere(1, [&](bool is_promised) {
    const Report report = volume.fsck();
    ASSERT_EQ(report.outcome, store::Outcome::kClean) << report.text;
    volume.open();
    const bool is_there = volume.exists("/new");
    outcomes.insert(is_there);
    ASSERT_TRUE(is_there ? volume.contents("/new") == tree : !is_promised);
    volume.core().lifetimes().remove_orphans();
    ASSERT_EQ(volume.totals().files, is_there ? 3 : 0);
  });
  EXPECT_EQ(outcomes.size(), 2);
}

}  // namespace
}  // namespace dedupfs::test
