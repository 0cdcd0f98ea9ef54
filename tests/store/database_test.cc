#include <gtest/gtest.h>

#include <numeric>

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

TEST_F(CheckedDatabase, AFoldLeavesTheDiskToItsFinishWhichKeepsTheOrder) {
  using Call = TestDisk::Call;
  std::vector<std::string> calls;
  disk.set_hook([&](Call call, const std::string& file) {
    const std::string step =
        std::string(call == Call::kSync ? "sync" : "write") + (file == path ? " database" : " WAL");
    if (calls.empty() || calls.back() != step) {
      calls.push_back(step);
    }
    return 0;
  });
  database->start_fold();
  EXPECT_EQ(read_all(), 400 * 2000);
  EXPECT_EQ(calls.size(), 0);

  // A write finishes it if nobody else has.
  database->run("INSERT INTO small VALUES (1)");
  const std::vector<std::string> expected = {"sync WAL",       "write WAL",     "sync WAL",
                                             "write database", "sync database", "write WAL",
                                             "sync WAL",       "write WAL"};
  EXPECT_EQ(calls, expected);
  disk.set_hook(nullptr);
  reopen();
  EXPECT_EQ(database->value<int>("SELECT n FROM small"), 1);
}

TEST_F(CheckedDatabase, AFailedFoldLosesNothingNowOrAfterACrash) {
  database->start_fold();
  int writes = 0;
  disk.set_hook([&](TestDisk::Call call, auto) {
    return call == TestDisk::Call::kWrite && ++writes > 2 ? EIO : 0;
  });
  EXPECT_THROW(database->vfs().wal().sync_commits(), Error);
  disk.set_hook(nullptr);
  EXPECT_THROW(database->run("INSERT INTO small VALUES (1)"), Error);
  EXPECT_EQ(read_all(), 400 * 2000);
  reopen();
  EXPECT_EQ(read_all(), 400 * 2000);
}

class HalfFolded : public CheckedDatabase, public testing::WithParamInterface<bool> {
 protected:
  // A log that an earlier process has left is folded in another way.
  HalfFolded() {
    database->close();
    reopen();
    database->run_script("UPDATE large SET bytes = zeroblob(1000); INSERT INTO small VALUES (1)");
    log_bytes = file_size(wal);
    if (GetParam()) {
      reopen();
    }
    int writes = 0;
    disk.set_hook([&](TestDisk::Call call, const std::string& file) {
      return call == TestDisk::Call::kWrite && file == path && ++writes > 1 ? EIO : 0;
    });
    EXPECT_THROW(database->close(), Error);
    disk.set_hook(nullptr);
    database.reset();
  }

  const Path wal = path.native() + "-wal";
  uint64_t log_bytes = 0;
};

TEST_P(HalfFolded, AFlippedBitAnywhereInItsLogIsNoticed) {
  std::vector<uint64_t> offsets(100);
  std::iota(offsets.begin(), offsets.end(), 0);
  offsets.insert(offsets.end(), {log_bytes / 2, log_bytes - store::kFrameBytes, log_bytes - 1});
  for (const uint64_t offset : offsets) {
    flip_bit(wal, offset);
    EXPECT_THROW(reopen(), Damage) << offset;
    flip_bit(wal, offset);
  }
  reopen();
  database->close();
  reopen();
  EXPECT_EQ(database->value<int>("SELECT count(*) FROM large WHERE bytes = zeroblob(1000)"), 400);
}

TEST_P(HalfFolded, AMarkThatIsLeftBehindAnotherLogMeansNothing) {
  const Bytes marked = load(wal);
  reopen();
  database->close();
  reopen();
  database->run("INSERT INTO small VALUES (2)");
  database.reset();
  Bytes log = load(wal);
  append(log, ByteView(marked).subspan(log.size()));
  save(wal, log);
  reopen();
  EXPECT_EQ(database->value<int>("SELECT max(n) FROM small"), 2);
}

INSTANTIATE_TEST_SUITE_P(Database, HalfFolded, testing::Bool());

TEST_F(CheckedDatabase, AFailedSyncOfTheWalIsNeverTriedAgain) {
  const Bytes before = load(path);
  database->start_fold();
  disk.set_hook([](TestDisk::Call call, auto) { return call == TestDisk::Call::kSync ? EIO : 0; });
  EXPECT_THROW(database->vfs().wal().sync_commits(), Error);
  disk.set_hook(nullptr);
  EXPECT_THROW(database->vfs().wal().sync_commits(), Error);
  EXPECT_THROW(database->run("INSERT INTO small VALUES (1)"), Error);
  EXPECT_EQ(load(path), before);
}

// SQLite then writes pages twice, and goes over the frames' headers again at the end.
TEST_F(CheckedDatabase, ACommitThatOutgrewTheCacheIsWholeInTheFile) {
  database->run_script(R"(BEGIN;
                          UPDATE large SET bytes = randomblob(900);
                          UPDATE large SET bytes = randomblob(800))");
  EXPECT_TRUE(database->vfs().wal().has_uncommitted_frames());
  EXPECT_EQ(read_all(), 400 * 1600);
  database->run("COMMIT");
  EXPECT_FALSE(database->vfs().wal().has_uncommitted_frames());
  reopen();
  EXPECT_EQ(read_all(), 400 * 1600);
}

TEST_F(CheckedDatabase, AnSqlErrorIsNoDamage) {
  try {
    database->run("SELECT * FROM absent");
    ADD_FAILURE();
  } catch (const Error& error) {
    EXPECT_EQ(dynamic_cast<const Damage*>(&error), nullptr) << error.what();
  }
}

TEST_F(CheckedDatabase, ACommitIsInTheWalAsWholeFramesOfWhichTheLastSaysSo) {
  const Path wal = path.native() + "-wal";
  database->start_fold();
  database->vfs().wal().give_back_room();
  ASSERT_EQ(file_size(wal), 0);
  database->run("UPDATE large SET bytes = zeroblob(1000) WHERE id < 20");
  const Bytes bytes = load(wal);
  const size_t frames = database->wal_used_bytes() / kPageBytes;
  ASSERT_GT(frames, 1);
  ASSERT_EQ(bytes.size(), 32 + frames * (24 + kPageBytes));
  for (size_t frame = 0; frame < frames; ++frame) {
    const ByteView size_after_commit =
        ByteView(bytes).subspan(32 + frame * (24 + kPageBytes) + 4, 4);
    EXPECT_EQ(is_all_zero(size_after_commit), frame + 1 < frames);
  }
}

TEST_F(CheckedDatabase, AnyOtherUseOfTheWalIsRefused) {
  store::WalFile& wal = database->vfs().wal();
  EXPECT_EQ(error_of([&] { wal.write(32, Bytes(24 + kPageBytes)); }), ENOTSUP);
  EXPECT_EQ(error_of([&] { wal.write(32 + 24, Bytes(512)); }), ENOTSUP);
  EXPECT_EQ(error_of([&] { wal.resize(32); }), ENOTSUP);
}

TEST_F(CheckedDatabase, NamesAreBytes) {
  for (const std::string& name : {std::string(), std::string("a\0b", 3), std::string("\xff';--")}) {
    EXPECT_EQ(database->value<std::string>("SELECT ?", name), name);
  }
}

}  // namespace
}  // namespace dedupfs::test
