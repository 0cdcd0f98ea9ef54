#pragma once

#include <exception>
#include <memory>
#include <string>

#include "store/sqlite/page_files.h"

struct sqlite3_vfs;

namespace dedupfs::store {

// Configures the library. Call it before any other use.
void start_sqlite();

// For all that spills from memory. Call it before any database is opened.
void set_temporary_directory(const Path& directory);

// Whether the database is read with its WAL, or as the last fold left it.
enum class Wal { kUsed, kIgnored };

// Presents one database's PageFiles to SQLite as a VFS. It offers no shared memory and no locks,
// so it serves one connection, in exclusive locking mode. Temporary files go to the default VFS.
class Vfs {
 public:
  Vfs(Disk& disk, const Path& path, Access access, Wal wal, PageSource* source);
  ~Vfs();

  const std::string& name() const { return name_; }
  DatabaseFile& database() { return database_; }
  WalFile& wal() { return wal_; }

  // What a PageFile last threw: exceptions cannot pass through SQLite.
  std::exception_ptr take_failure() { return std::exchange(failure_, nullptr); }

 private:
  struct Callbacks;

  DatabaseFile database_;
  WalFile wal_;
  std::string name_;
  std::unique_ptr<sqlite3_vfs> vfs_;
  std::exception_ptr failure_;
};

}  // namespace dedupfs::store
