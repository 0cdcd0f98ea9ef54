#pragma once

#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <unordered_map>

#include "store/digest.h"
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
  Rows(Database& database, sqlite3_stmt* statement) : database_(database), statement_(statement) {}
  Rows(Rows&& other) noexcept
      : database_(other.database_), statement_(std::exchange(other.statement_, nullptr)) {}
  ~Rows();

  bool next();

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

  Database& database_;
  sqlite3_stmt* statement_;
  int bound_ = 0;
  int column_ = 0;
};

// One SQLite connection in WAL mode whose every page read is checked. One thread at a time may
// use it, except where a method says otherwise. Failures throw Error, or Damage.
class Database {
 public:
  // An empty file becomes a new database. Read-only access changes nothing on disk.
  Database(Disk& disk, const Path& path, Access access, uint64_t cache_bytes);

  template <typename... Values>
  Rows query(Sql sql, const Values&... values) {
    Rows rows(*this, prepared(sql));
    (rows.bind(values), ...);
    return rows;
  }

  // Returns the number of rows changed.
  template <typename... Values>
  int64_t run(Sql sql, const Values&... values) {
    Rows rows = query(sql, values...);
    while (rows.next()) {
    }
    return last_changes();
  }

  // The first column of the first row, if there is one.
  template <typename Value, typename... Values>
  std::optional<Value> value(Sql sql, const Values&... values) {
    Rows rows = query(sql, values...);
    return rows.next() ? std::optional(rows.take<Value>()) : std::nullopt;
  }

  void run_script(const std::string& statements);

  int64_t total_changes() const;
  bool in_transaction() const;
  void roll_back() noexcept;

  // Whether a statement failed while it wrote, which may leave the transaction half changed.
  bool write_failed() const { return write_failed_; }
  const std::string& last_failure() const { return last_failure_; }

  // COMMIT only writes to the WAL; this makes it durable. Any thread may call.
  void sync_wal() { vfs_.wal().sync(); }

  // Copies the WAL into the database. `finish_checkpoint`, from any thread, waits for the disk.
  void start_checkpoint();
  void finish_checkpoint() { vfs_.database().finish_sync(); }
  void checkpoint_and_empty_wal();

  // The part of the WAL that holds commits not yet checkpointed, and the whole file.
  uint64_t wal_used_bytes() const { return wal_frames_ * kPageBytes; }
  uint64_t wal_file_bytes() { return vfs_.wal().size_bytes(); }
  uint64_t file_bytes() { return vfs_.database().size_bytes(); }

  // Checkpoints and removes the WAL. Without this, the next opening recovers as after a crash.
  void close();

 private:
  friend class Rows;

  struct Release {
    void operator()(sqlite3* connection) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  sqlite3_stmt* prepared(Sql sql);
  int64_t last_changes() const;
  void checkpoint(int mode);
  void check(int status);
  [[noreturn]] void throw_failure(int status);

  const Path path_;
  Vfs vfs_;
  std::unique_ptr<sqlite3, Release> connection_;
  std::unordered_map<const char*, std::unique_ptr<sqlite3_stmt, Release>> statements_;
  uint64_t wal_frames_ = 0;
  bool write_failed_ = false;
  std::string last_failure_ = "the catalog contradicts itself";
};

}  // namespace dedupfs::store
