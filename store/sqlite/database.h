#pragma once

#include <cassert>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <unordered_map>
#include <utility>

#include "store/base/digest.h"
#include "store/sqlite/vfs.h"

struct sqlite3;
struct sqlite3_stmt;

namespace dedupfs::store {

// SQL is always a literal: values cannot leak into it, and its address finds its prepared form.
struct Sql {
  consteval Sql(const char* literal) : text(literal) {}
  const char* text;
};

class Database;

// The result of one statement. Strings are bound and read as blobs, since names are any bytes.
class Rows {
 public:
  Rows(const Database& database, sqlite3_stmt* statement)
      : database_(database), statement_(statement) {}
  Rows(Rows&& other) noexcept
      : database_(other.database_), statement_(std::exchange(other.statement_, nullptr)) {}
  ~Rows();

  bool next();
  bool is_read_only() const;

  // Takes the current row's next columns, in order.
  template <typename... Values>
  void read(Values&... values) {
    (read_column(values), ...);
  }

  template <typename Value>
  Value take() {
    Value value{};
    read_column(value);
    return value;
  }

 private:
  friend class Database;

  template <typename Value>
  static constexpr bool kIsInteger = std::is_integral_v<Value> || std::is_enum_v<Value>;

  template <typename Value>
  void bind(const Value& value) {
    if constexpr (kIsInteger<Value>) {
      bind_integer(static_cast<int64_t>(value));
    } else if constexpr (std::is_convertible_v<Value, std::string_view>) {
      bind_blob(as_bytes(value));
    } else {
      bind_blob(value);
    }
  }
  void bind_integer(int64_t value);
  void bind_blob(ByteView bytes);

  template <typename Value>
  requires kIsInteger<Value>
  void read_column(Value& value) { value = static_cast<Value>(next_integer()); }
  void read_column(std::string& text) { text = as_text(next_blob()); }
  void read_column(Bytes& bytes);
  void read_column(Digest& digest);
  void read_column(std::optional<Digest>& digest);
  int64_t next_integer();
  ByteView next_blob();

  const Database& database_;
  sqlite3_stmt* statement_;
  int bound_ = 0;
  int column_ = 0;
};

// Each of the rows, as `read` takes it from them.
template <typename Read>
auto read_all(Rows rows, Read read) {
  std::vector<decltype(read(rows))> values;
  while (rows.next()) {
    values.push_back(read(rows));
  }
  return values;
}

template <typename Read>
auto read_first(Rows rows, Read read) {
  return rows.next() ? std::optional(read(rows)) : std::nullopt;
}

// One SQLite connection in WAL mode whose every page read is checked. One thread at a time may
// use it, except where a method says otherwise. Failures throw Error, or Damage.
class Database {
 public:
  // An empty file becomes a new database. Read-only access changes nothing on disk.
  Database(Disk& disk, const Path& path, Access access, uint64_t cache_bytes, Wal wal = Wal::kUsed,
           PageSource* source = nullptr);

  // A scratch database, for working sets that may outgrow memory. It spills to a nameless file in
  // TMPDIR, and has none of the methods that concern the WAL or the file.
  explicit Database(const std::string& schema);

  // The statement must change nothing.
  template <typename... Values>
  Rows query(Sql sql, const Values&... values) const {
    Rows rows = start(sql, values...);
    assert(rows.is_read_only());
    return rows;
  }

  // For a change with a RETURNING clause.
  template <typename... Values>
  Rows change(Sql sql, const Values&... values) {
    return start(sql, values...);
  }

  // Returns the number of rows changed.
  template <typename... Values>
  int64_t run(Sql sql, const Values&... values) {
    return run_on_temporary(sql, values...);
  }

  // The same for a statement that changes only temporary tables.
  template <typename... Values>
  int64_t run_on_temporary(Sql sql, const Values&... values) const {
    Rows rows = start(sql, values...);
    while (rows.next()) {
    }
    return last_changes();
  }

  // The first column of the first row, if there is one.
  template <typename Value, typename... Values>
  std::optional<Value> value(Sql sql, const Values&... values) const {
    Rows rows = query(sql, values...);
    return rows.next() ? std::optional(rows.take<Value>()) : std::nullopt;
  }

  void run_script(const std::string& statements);

  // Throws Damage if there is no table or index of that name.
  void require_table(std::string_view name) const;

  // Inserts the rows of the table of that name in `source`, as far as they can be read.
  void copy_rows(Database& source, std::string_view table);

  // Why a read failed, if SQLite went on without reporting it.
  std::optional<std::string> take_read_failure() const;

  // For a change to a row that will be made before the commit. It adds to `total_changes`.
  void count_put_off_change() { ++put_off_changes_; }

  // For a row that is written with a value of any length. What spills from its page takes whole
  // pages. `take_value_room` returns an estimate of the room that those since the last call take.
  void count_value(uint64_t bytes) {
    value_room_bytes_ += bytes + std::min<uint64_t>(4 * bytes, kPageBytes);
  }
  uint64_t take_value_room() { return std::exchange(value_room_bytes_, 0); }

  int64_t total_changes() const;
  bool in_transaction() const;
  void roll_back() noexcept;

  // Whether a statement failed while it wrote, which may leave the transaction half changed.
  bool write_failed() const { return write_failed_; }
  const std::string& last_failure() const { return last_failure_; }

  // Its files, some of whose methods any thread may call. COMMIT only writes to the WAL, and
  // `WalFile::sync_commits` makes that durable.
  Vfs& vfs() const { return *vfs_; }

  // Copies the WAL into the database. All waiting for the disk is left to `sync_commits`, unless
  // the WAL is too large to be held in memory.
  void start_fold();

  // The pages read from the files since the last call.
  uint64_t take_cache_misses();

  // The part of the WAL that holds commits not yet folded.
  uint64_t wal_used_bytes() const { return wal_frames_ * kPageBytes; }

  // Folds and removes the WAL. Without this, the next opening recovers as after a crash.
  void close();

 private:
  friend class Rows;

  struct Release {
    void operator()(sqlite3* connection) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  template <typename... Values>
  Rows start(Sql sql, const Values&... values) const {
    Rows rows(*this, prepared(sql));
    (rows.bind(values), ...);
    return rows;
  }

  void open(const char* name, int mode, const char* vfs_name);
  using Statement = std::unique_ptr<sqlite3_stmt, Release>;

  Statement prepare(const char* sql) const;
  sqlite3_stmt* prepared(Sql sql) const;
  int64_t last_changes() const;
  void check(int status) const;
  [[noreturn]] void throw_failure(int status) const;

  const Path path_;
  const std::unique_ptr<Vfs> vfs_;
  std::unique_ptr<sqlite3, Release> connection_;
  mutable std::unordered_map<const char*, Statement> statements_;
  int64_t put_off_changes_ = 0;
  uint64_t value_room_bytes_ = 0;
  uint64_t wal_frames_ = 0;
  mutable bool write_failed_ = false;
  mutable std::string last_failure_ = "the catalog contradicts itself";
};

}  // namespace dedupfs::store
