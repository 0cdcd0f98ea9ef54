#include "store/sqlite/database.h"

#include <fmt/core.h>
#include <sqlite3.h>

#include <algorithm>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kLargestHeldFold = 32 * kMiB;

}  // namespace

Rows::~Rows() {
  if (statement_ != nullptr) {
    sqlite3_reset(statement_);
  }
}

bool Rows::next() {
  column_ = 0;
  const int status = sqlite3_step(statement_);
  if (status != SQLITE_ROW && status != SQLITE_DONE) {
    database_.write_failed_ |= !is_read_only();
    database_.check(status);
  }
  return status == SQLITE_ROW;
}

bool Rows::is_read_only() const { return sqlite3_stmt_readonly(statement_) != 0; }

void Rows::bind_integer(int64_t value) {
  database_.check(sqlite3_bind_int64(statement_, ++bound_, value));
}

void Rows::bind_blob(ByteView bytes) {
  // A null pointer would bind NULL, not an empty blob.
  const void* data = bytes.empty() ? static_cast<const void*>("") : bytes.data();
  database_.check(sqlite3_bind_blob64(statement_, ++bound_, data, bytes.size(), SQLITE_TRANSIENT));
}

int64_t Rows::next_integer() { return sqlite3_column_int64(statement_, column_++); }

ByteView Rows::next_blob() {
  const auto* data = static_cast<const uint8_t*>(sqlite3_column_blob(statement_, column_));
  return {data, static_cast<size_t>(sqlite3_column_bytes(statement_, column_++))};
}

void Rows::read_column(Bytes& bytes) {
  const ByteView blob = next_blob();
  bytes.assign(blob.begin(), blob.end());
}

void Rows::read_column(Digest& digest) {
  const ByteView blob = next_blob();
  if (blob.size() != digest.size()) {
    throw Damage(fmt::format("{} holds a digest of the wrong length", database_.path_.native()));
  }
  std::copy(blob.begin(), blob.end(), digest.begin());
}

void Rows::read_column(std::optional<Digest>& digest) {
  if (sqlite3_column_type(statement_, column_) == SQLITE_NULL) {
    digest.reset();
    ++column_;
  } else {
    read_column(digest.emplace());
  }
}

Database::Database(Disk& disk, const Path& path, Access access, uint64_t cache_bytes, Wal wal,
                   PageSource* source)
    : path_(std::filesystem::absolute(path)),
      vfs_(std::make_unique<Vfs>(disk, path_, access, wal, source)) {
  const int mode = access == Access::kReadOnly ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE;
  open(path_.c_str(), mode, vfs_->name().c_str());
  sqlite3* connection = connection_.get();
  check(sqlite3_db_config(connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr));
  run_script("PRAGMA locking_mode = EXCLUSIVE");

  if (access == Access::kReadWrite && vfs().database().size_bytes() == 0) {
    run_script(fmt::format("PRAGMA page_size = {}", kPageBytes));
    int reserved_bytes = kPageChecksumBytes;
    check(sqlite3_file_control(connection, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved_bytes));
    run_script(R"(PRAGMA journal_mode = OFF;
                  PRAGMA auto_vacuum = INCREMENTAL;
                  PRAGMA journal_mode = WAL)");
  }
  run_script(fmt::format(R"(PRAGMA synchronous = NORMAL;
                            PRAGMA secure_delete = OFF;
                            PRAGMA trusted_schema = OFF;
                            PRAGMA cache_size = -{})",
                         cache_bytes / kKiB));

  // A commit must have ended in a way that WalFile has noticed. Having a hook also turns off
  // SQLite's own checkpoints, which we call folds.
  const auto count_frames = [](void* self, sqlite3*, const char*, int frames) {
    Database& database = *static_cast<Database*>(self);
    database.wal_frames_ = frames;
    return database.vfs().wal().has_uncommitted_frames() ? SQLITE_PROTOCOL : SQLITE_OK;
  };
  sqlite3_wal_hook(connection, count_frames, this);
}

Database::Database(const std::string& schema) : path_("a temporary database") {
  open("", SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, nullptr);
  run_script(R"(PRAGMA journal_mode = OFF;
                PRAGMA secure_delete = OFF;
                PRAGMA cache_size = -32768;
                BEGIN;)" +
             schema);
}

void Database::open(const char* name, int mode, const char* vfs_name) {
  start_sqlite();
  sqlite3* connection = nullptr;
  const int status = sqlite3_open_v2(name, &connection, mode | SQLITE_OPEN_NOMUTEX, vfs_name);
  connection_.reset(connection);
  check(status);
}

void Database::Release::operator()(sqlite3* connection) const { sqlite3_close(connection); }

void Database::Release::operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }

Database::Statement Database::prepare(const char* sql) const {
  sqlite3_stmt* statement = nullptr;
  check(sqlite3_prepare_v3(connection_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement,
                           nullptr));
  return Statement(statement);
}

sqlite3_stmt* Database::prepared(Sql sql) const {
  Statement& statement = statements_[sql.text];
  if (!statement) {
    statement = prepare(sql.text);
  }
  assert(!sqlite3_stmt_busy(statement.get()));
  return statement.get();
}

void Database::run_script(const std::string& statements) {
  check(sqlite3_exec(connection_.get(), statements.c_str(), nullptr, nullptr, nullptr));
}

void Database::require_table(std::string_view name) const {
  if (!value<int>("SELECT 1 FROM sqlite_schema WHERE name = CAST(? AS TEXT)", name)) {
    throw Damage(fmt::format("{} is damaged: it lacks {}", path_.native(), name));
  }
}

void Database::copy_rows(Database& source, std::string_view table) {
  source.require_table(table);
  const Statement select =
      source.prepare(fmt::format("SELECT * FROM {} NOT INDEXED", table).c_str());
  const int columns = sqlite3_column_count(select.get());
  std::string places = "?";
  for (int column = 1; column < columns; ++column) {
    places += ", ?";
  }
  const Statement insert =
      prepare(fmt::format("INSERT OR IGNORE INTO {} VALUES ({})", table, places).c_str());
  for (Rows rows(source, select.get()); rows.next();) {
    for (int column = 0; column < columns; ++column) {
      check(
          sqlite3_bind_value(insert.get(), column + 1, sqlite3_column_value(select.get(), column)));
    }
    Rows(*this, insert.get()).next();
  }
}

std::optional<std::string> Database::take_read_failure() const {
  try {
    if (const std::exception_ptr failure = vfs().take_failure()) {
      std::rethrow_exception(failure);
    }
    return std::nullopt;
  } catch (const std::exception& error) {
    return error.what();
  }
}

int64_t Database::last_changes() const { return sqlite3_changes64(connection_.get()); }

int64_t Database::total_changes() const {
  return sqlite3_total_changes64(connection_.get()) + put_off_changes_;
}

bool Database::in_transaction() const { return sqlite3_get_autocommit(connection_.get()) == 0; }

void Database::roll_back() noexcept {
  sqlite3_exec(connection_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
}

void Database::start_fold() {
  vfs().wal().finish_fold();
  // Replacing a page that has rotted unseen, or folding onto a dead sector, would spoil the sum by
  // which other pages are mended.
  for (const uint64_t offset : vfs().wal().logged_pages()) {
    vfs().database().look_at(offset);
  }
  refuse_if(!vfs().database().write_mended_pages(), EIO,
            "the disk refuses a page of the catalog; fsck.dedupfs -y moves that to a new file");
  // The size of a WAL that was there at the opening is not known.
  if (wal_frames_ > 0 && wal_used_bytes() <= kLargestHeldFold) {
    vfs().database().hold_changes();
  }
  check(sqlite3_wal_checkpoint_v2(connection_.get(), "main", SQLITE_CHECKPOINT_TRUNCATE, nullptr,
                                  nullptr));
  wal_frames_ = 0;
}

uint64_t Database::take_cache_misses() {
  int misses = 0;
  int unused = 0;
  sqlite3_db_status(connection_.get(), SQLITE_DBSTATUS_CACHE_MISS, &misses, &unused, 1);
  return misses;
}

void Database::close() {
  start_fold();
  vfs_->wal().remove();
}

void Database::check(int status) const {
  if (status == SQLITE_OK) {
    return;
  }
  try {
    throw_failure(status);
  } catch (const std::exception& error) {
    last_failure_ = error.what();
    throw;
  }
}

void Database::throw_failure(int status) const {
  if (const std::exception_ptr failure = vfs_ ? vfs_->take_failure() : nullptr) {
    std::rethrow_exception(failure);
  }
  const char* reason = sqlite3_errmsg(connection_.get());
  if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB) {
    throw Damage(fmt::format("{} is damaged: {}", path_.native(), reason));
  }
  throw Error(status == SQLITE_FULL ? ENOSPC : EIO, fmt::format("{}: {}", path_.native(), reason));
}

}  // namespace dedupfs::store
