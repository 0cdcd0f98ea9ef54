#include <gtest/gtest.h>

#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::Access;
using store::Database;
using store::kPageBytes;

class CheckedDatabase : public testing::Test {
 protected:
  CheckedDatabase() {
    save(path, {});
    reopen();
    database->run_script(R"(
        CREATE TABLE small (n);
        CREATE TABLE large (id INTEGER PRIMARY KEY, bytes BLOB);
        WITH RECURSIVE ids (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 400)
        INSERT INTO large SELECT id, randomblob(1000) FROM ids)");
  }

  // With a cache far smaller than the table.
  void reopen(Access access = Access::kReadWrite) {
    database.reset();
    database = std::make_unique<Database>(disk, path, access, 64 * kKiB);
  }

  int64_t read_all() {
    return database->value<int64_t>("SELECT sum(length(hex(bytes))) FROM large").value();
  }

  const TempDirectory directory;
  const Path path = directory.path() / "test.db";
  TestDisk disk;
  std::unique_ptr<Database> database;
};

TEST_F(CheckedDatabase, NoticesAFlippedBitInAValue) {
  database->close();
  flip_bit(path, 50 * kPageBytes + 3000);
  reopen();
  EXPECT_THROW(read_all(), Damage);
}

TEST_F(CheckedDatabase, NoticesAPageInTheWrongPlace) {
  database->close();
  Bytes bytes = load(path);
  std::copy_n(&bytes[50 * kPageBytes], kPageBytes, &bytes[51 * kPageBytes]);
  save(path, bytes);
  reopen();
  EXPECT_THROW(read_all(), Damage);
}

TEST_F(CheckedDatabase, NoticesAFlippedBitInTheWal) {
  const Path wal = path.native() + "-wal";
  flip_bit(wal, 32 + 50 * (24 + kPageBytes) + 3000);
  EXPECT_THROW(read_all(), Damage);
}

TEST_F(CheckedDatabase, AFailedReadDoesNotCostTheOpenTransaction) {
  database->close();
  flip_bit(path, 50 * kPageBytes + 3000);
  reopen();
  database->run("BEGIN");
  database->run("INSERT INTO small VALUES (7)");
  EXPECT_THROW(read_all(), Damage);
  database->run("COMMIT");
  reopen();
  EXPECT_EQ(database->value<int>("SELECT n FROM small"), 7);
}

TEST_F(CheckedDatabase, ReadOnlyAccessSeesTheWalAndChangesNothing) {
  database.reset();
  const auto before = load_tree(directory.path());
  reopen(Access::kReadOnly);
  EXPECT_EQ(read_all(), 400 * 2000);
  database.reset();
  EXPECT_EQ(load_tree(directory.path()), before);
}

TEST_F(CheckedDatabase, TheWalOutlastsTheSyncOfACheckpoint) {
  std::vector<std::pair<TestDisk::Call, bool>> calls;
  database->start_checkpoint();
  disk.set_hook([&](TestDisk::Call call, const std::string& file) {
    calls.emplace_back(call, file == path);
    return 0;
  });
  database->run("INSERT INTO small VALUES (1)");
  ASSERT_GT(calls.size(), 1);
  EXPECT_EQ(calls.front(), std::pair(TestDisk::Call::kSync, true));
  disk.set_hook(nullptr);
}

TEST_F(CheckedDatabase, NamesAreBytes) {
  for (const std::string& name : {std::string(), std::string("a\0b", 3), std::string("\xff';--")}) {
    EXPECT_EQ(database->value<std::string>("SELECT ?", name), name);
  }
}

}  // namespace
}  // namespace dedupfs::test
