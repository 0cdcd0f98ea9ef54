#include "store/sqlite/vfs.h"

#include <fmt/core.h>
#include <sqlite3.h>
#include <sys/stat.h>

#include <algorithm>
#include <climits>

#include "store/base/error.h"

namespace dedupfs::store {

namespace {

// Filled in by field, because SQLite links the VFSes it knows through their structs.
sqlite3_vfs default_vfs() {
  start_sqlite();
  const sqlite3_vfs& base = *sqlite3_vfs_find(nullptr);
  return {.iVersion = 1,
          .szOsFile = base.szOsFile,
          .xAccess = base.xAccess,
          .xFullPathname = base.xFullPathname,
          .xRandomness = base.xRandomness,
          .xSleep = base.xSleep,
          .xCurrentTime = base.xCurrentTime};
}

}  // namespace

// Keeping statistics would take a global lock at each allocation.
void start_sqlite() {
  static std::once_flag once;
  std::call_once(once, [] {
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite3_initialize();
  });
}

void set_temporary_directory(const Path& directory) {
  start_sqlite();
  // SQLite passes over a directory that has been removed, but a descriptor's path still leads
  // there.
  int (*const access)(const char*, int) = [](const char* path, int mode) {
    struct stat status {};
    return ::stat(path, &status) == 0 && status.st_nlink == 0 ? -1 : ::access(path, mode);
  };
  sqlite3_vfs* system = sqlite3_vfs_find(nullptr);
  system->xSetSystemCall(system, "access", reinterpret_cast<sqlite3_syscall_ptr>(access));
  sqlite3_free(std::exchange(sqlite3_temp_directory, sqlite3_mprintf("%s", directory.c_str())));
}

struct Vfs::Callbacks {
  struct Handle : sqlite3_file {
    Vfs* owner;
    PageFile* file;
  };

  // SQLite answers its own I/O and corruption codes by dooming the open transaction. A failed
  // read should cost one statement, so it gets a code that SQLite gives no meaning.
  static constexpr int kReadFailed = SQLITE_FORMAT;

  template <typename Work>
  static int guard(Vfs& owner, int failure_code, Work work) noexcept {
    try {
      work();
      return SQLITE_OK;
    } catch (...) {
      owner.failure_ = std::current_exception();
      return failure_code;
    }
  }

  template <typename Work>
  static int with_file(sqlite3_file* base, int failure_code, Work work) noexcept {
    const auto* handle = static_cast<Handle*>(base);
    return guard(*handle->owner, failure_code, [&] { work(*handle->file); });
  }

  static int read(sqlite3_file* base, void* data, int length, sqlite3_int64 offset) {
    MutableByteView rest(static_cast<uint8_t*>(data), length);
    const int status = with_file(
        base, kReadFailed, [&](PageFile& file) { rest = rest.subspan(file.read(offset, rest)); });
    std::fill(rest.begin(), rest.end(), 0);
    return status == SQLITE_OK && !rest.empty() ? SQLITE_IOERR_SHORT_READ : status;
  }

  static int write(sqlite3_file* base, const void* data, int length, sqlite3_int64 offset) {
    const ByteView bytes(static_cast<const uint8_t*>(data), length);
    return with_file(base, SQLITE_IOERR_WRITE, [&](PageFile& file) { file.write(offset, bytes); });
  }

  static int truncate(sqlite3_file* base, sqlite3_int64 size) {
    return with_file(base, SQLITE_IOERR_TRUNCATE, [&](PageFile& file) { file.resize(size); });
  }

  static int sync(sqlite3_file* base, int /*flags*/) {
    return with_file(base, SQLITE_IOERR_FSYNC, [](PageFile& file) { file.sync(); });
  }

  static int size(sqlite3_file* base, sqlite3_int64* size) {
    return with_file(base, SQLITE_IOERR_FSTAT, [&](PageFile& file) { *size = file.size_bytes(); });
  }

  static int check_lock(sqlite3_file* /*base*/, int* locked) {
    *locked = 0;
    return SQLITE_OK;
  }

  static constexpr sqlite3_io_methods kMethods = {
      .iVersion = 1,
      .xClose = [](sqlite3_file*) { return SQLITE_OK; },
      .xRead = read,
      .xWrite = write,
      .xTruncate = truncate,
      .xSync = sync,
      .xFileSize = size,
      .xLock = [](sqlite3_file*, int) { return SQLITE_OK; },
      .xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; },
      .xCheckReservedLock = check_lock,
      .xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; },
      .xSectorSize = [](sqlite3_file*) { return static_cast<int>(kPageBytes); },
      .xDeviceCharacteristics = [](sqlite3_file*) { return SQLITE_IOCAP_POWERSAFE_OVERWRITE; },
  };

  static int open(sqlite3_vfs* vfs, const char* name, sqlite3_file* base, int flags, int* granted) {
    if ((flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)) == 0) {
      sqlite3_vfs* fallback = sqlite3_vfs_find(nullptr);
      return fallback->xOpen(fallback, name, base, flags, granted);
    }
    auto* handle = static_cast<Handle*>(base);
    handle->pMethods = &kMethods;
    handle->owner = static_cast<Vfs*>(vfs->pAppData);
    handle->file = &handle->owner->database_;
    if ((flags & SQLITE_OPEN_WAL) != 0) {
      handle->file = &handle->owner->wal_;
    }
    if (granted != nullptr) {
      *granted = flags;
    }
    return SQLITE_OK;
  }

  // The only file SQLite would delete is the WAL, whose life is the Database's to decide.
  static int remove(sqlite3_vfs* /*vfs*/, const char* /*name*/, int /*sync*/) { return SQLITE_OK; }
};

Vfs::Vfs(Disk& disk, const Path& path, Access access, Wal wal, PageSource* source)
    : database_(disk, path, access, source),
      wal_(disk, wal == Wal::kUsed ? path.native() + "-wal" : "", access, database_),
      name_(fmt::format("dedupfs-{}", reinterpret_cast<uintptr_t>(this))),
      vfs_(std::make_unique<sqlite3_vfs>(default_vfs())) {
  vfs_->szOsFile = std::max(vfs_->szOsFile, static_cast<int>(sizeof(Callbacks::Handle)));
  vfs_->zName = name_.c_str();
  vfs_->pAppData = this;
  vfs_->mxPathname = PATH_MAX;
  vfs_->xOpen = Callbacks::open;
  vfs_->xDelete = Callbacks::remove;
  refuse_if(sqlite3_vfs_register(vfs_.get(), 0) != SQLITE_OK, ENOMEM, "cannot start SQLite");
}

Vfs::~Vfs() { sqlite3_vfs_unregister(vfs_.get()); }

}  // namespace dedupfs::store
