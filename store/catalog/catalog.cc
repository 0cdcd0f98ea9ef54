#include "store/catalog/catalog.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <cassert>

namespace dedupfs::store {
namespace {

constexpr uint64_t kFoldBytes = 4 * kMiB;
constexpr double kFullBatchRows = 100'000;
constexpr double kFullBatchMisses = 1024;

// What one changed row may cost: the pages it dirties, or the bytes by which it grows the file.
constexpr uint64_t kDirtiedBytesPerRow = 2 * kPageBytes;
constexpr uint64_t kAddedBytesPerRow = 256;

// After this, an SQL error is a bug, and no sign of damage.
Database& with_whole_schema(Database& database) {
  static const std::vector<std::string> names =
      read_all(Database(Tables::schema()).query("SELECT name FROM sqlite_schema"),
               [](Rows& row) { return row.take<std::string>(); });
  for (const std::string& name : names) {
    database.require_table(name);
  }
  return database;
}

}  // namespace

std::string Tables::schema() {
  std::string script;
  for (const Sql schema :
       {Counters::kSchema, InodeTable::kSchema, EntryTable::kSchema, XattrTable::kSchema,
        ExtentTable::kSchema, ChunkTable::kSchema, PackTable::kSchema, SketchTable::kSchema,
        KeyIndex::kSchema, FragmentTable::kSchema, SnapshotTable::kSchema}) {
    script += schema.text;
    script += ';';
  }
  return script;
}

void Tables::enable_caches() {
  inodes.enable_cache();
  xattrs.cache().enable();
  packs.cache().enable();
}

void Tables::clear_caches() noexcept {
  inodes.clear_cache();
  xattrs.cache().clear();
  packs.cache().clear();
  keys.forget();
}

Reading::Reading(Catalog& catalog) : catalog_(catalog), lock_(catalog.mutex_) {}

Reading::~Reading() {
  catalog_.end_transaction(changes_, std::uncaught_exceptions() > exceptions_before_);
}

const Tables* Reading::operator->() const { return &catalog_.tables_; }

Transaction::Transaction(Catalog& catalog, Room* lent_room, std::optional<Room> own_room)
    : Reading(catalog),
      own_room_(std::move(own_room)),
      room_(own_room_ ? *own_room_ : *lent_room),
      changes_before_(catalog.database_.total_changes()) {
  catalog.require_writable_locked();
  if (!catalog.database_.in_transaction()) {
    catalog.database_.run("BEGIN");
  }
}

// From here on the batch owes these rows.
Transaction::~Transaction() {
  changes_ = catalog_.database_.total_changes() - changes_before_;
  room_.spend({.rows = static_cast<uint64_t>(changes_)});
}

Tables* Transaction::operator->() const { return &catalog_.tables_; }

Catalog::Still::Still(Catalog& catalog, const std::function<void()>& fold) : catalog_(catalog) {
  fold();
  const Lock lock(catalog.mutex_);
  commit_ = catalog.folded_commit_;
  size_bytes_ = catalog.file_.size_bytes();
  folds_ = catalog.folds_;
  catalog.is_still_ = true;
}

Bytes Catalog::Still::read(uint64_t offset, size_t length) {
  const auto require_still = [this] {
    refuse_if(catalog_.folds_ != folds_, EAGAIN, "the catalog changed while it was copied");
  };
  try {
    Bytes pages = catalog_.file_.read_pages(offset, length);
    require_still();
    return pages;
  } catch (const Damage&) {
    require_still();
    throw;
  }
}

void Catalog::Still::unless_changed(const std::function<void()>& work) {
  if (const Lock lock(catalog_.mutex_); catalog_.folds_ == folds_) {
    work();
  }
}

void Catalog::create(Disk& disk, const Path& path, Inode root) {
  const File empty(disk, path, O_WRONLY | O_CREAT | O_EXCL);
  Database database(disk, path, Access::kReadWrite, kMiB);
  database.run("BEGIN");
  database.run_script(Tables::schema());
  Tables tables(database, 0);
  tables.inodes.insert(root);
  tables.counters.save(database, nullptr);
  database.run("COMMIT");
  database.close();
}

Catalog::Catalog(Disk& disk, const Path& path, Access access, uint64_t cache_bytes, Caching caching,
                 Log log, PageSource* source)
    : log_(std::move(log)),
      writable_(access == Access::kReadWrite),
      database_(disk, path, access, cache_bytes / 3, Wal::kUsed, source),
      file_(database_.vfs().database()),
      wal_(database_.vfs().wal()),
      tables_(database_, cache_bytes / 3 * 2),
      committed_(Counters::load(with_whole_schema(database_))) {
  tables_.counters = committed_;
  if (caching == Caching::kOn) {
    tables_.enable_caches();
  }
  if (writable_) {
    // A crash may have left commits that are in the page cache only, and torn pages that they mend.
    fold_locked();
    sync_batch();
  }
  measure_files();
}

// Damage to that WAL would have lost its last commits without a trace, but not their packs. A
// repair goes by the ids in those.
bool Catalog::pass_over_ids_of_lost_commits() {
  constexpr uint64_t kLeastBytesPerChunkRow = 32;
  const uint64_t ids = wal_.found_bytes() / kLeastBytesPerChunkRow;
  if (ids > 0) {
    const Transaction transaction = write(owe());
    transaction->counters.next_chunk += static_cast<int64_t>(ids);
    transaction.touch();
  }
  return ids > 0;
}

Catalog::~Catalog() { assert(ledger_.data_bytes == 0 && ledger_.rows == 0); }

bool Catalog::create_wal() {
  if (writable_ && !wal_.has_file()) {
    const Lock lock(mutex_);
    wal_.create();
  }
  return wal_.has_file();
}

void Catalog::require_writable() {
  if (!writable_) {
    const Lock lock(mutex_);
    require_writable_locked();
  }
}

// Changes that are scattered dirty a page each, and are known by having to read it first.
double Catalog::batch_fullness() {
  return static_cast<double>(batch_changes_) / kFullBatchRows +
         static_cast<double>(batch_misses_) / kFullBatchMisses +
         (wal_.has_uncommitted_frames() ? 1 : 0);
}

// A batch needs its dirty pages' room in the WAL, and its new pages' room in the database too.
uint64_t Catalog::owed_bytes(const Debt& more) const {
  const uint64_t rows = batch_changes_ + ledger_.rows + more.rows;
  const uint64_t values = batch_value_bytes_;
  const uint64_t added = rows * kAddedBytesPerRow + values;
  const uint64_t dirtied = std::min(rows * kDirtiedBytesPerRow + values, database_bytes_ + added);
  return ledger_.data_bytes + more.data_bytes + uncopied_bytes_ + added + dirtied -
         std::min(dirtied, wal_spare_bytes_.load());
}

void Catalog::on_first_change(std::function<void()> listener) {
  const Lock lock(mutex_);
  on_first_change_ = std::move(listener);
}

void Catalog::fail(const std::string& reason) {
  const Lock lock(mutex_);
  fail_locked(reason);
}

void Catalog::throw_if_failed() {
  if (!writable_) {
    const Lock lock(mutex_);
    throw_if_failed_locked();
  }
}

void Catalog::number_commits_after(int64_t commit) {
  const Transaction transaction = write(owe());
  if (transaction->counters.commits < commit) {
    transaction->counters.commits = commit;
    transaction.touch();
  }
}

void Catalog::verify_file(Progress& progress) {
  constexpr uint64_t kStepBytes = 64 * kPageBytes;
  // A crash may have torn these, and only a writer mends them.
  std::set<uint64_t> in_wal;
  if (const Lock lock(mutex_); !writable_) {
    in_wal = wal_.logged_pages();
  }
  for (uint64_t step = 0;; step += kStepBytes) {
    {
      const Lock lock(mutex_);
      const uint64_t size = file_.size_bytes() / kPageBytes * kPageBytes;
      if (step >= size) {
        return;
      }
      for (uint64_t page = step; page < std::min(step + kStepBytes, size); page += kPageBytes) {
        if (in_wal.contains(page)) {
          file_.look_at(page);
        } else {
          file_.read_pages(page, kPageBytes);
        }
      }
    }
    progress.advance(0);
  }
}

uint64_t Catalog::free_pages() {
  return read()->database().value<uint64_t>("PRAGMA freelist_count").value_or(0);
}

void Catalog::release_pages(Room& room, uint64_t count) {
  const Transaction transaction = write(room);
  for (uint64_t page = 0; page < count; ++page) {
    transaction->database().run("PRAGMA incremental_vacuum(1)");
    transaction.touch();
  }
}

void Catalog::rewrite() {
  const Lock lock(mutex_);
  require_writable_locked();
  if (!database_.in_transaction()) {
    database_.run_script("VACUUM");
    measure_files();
  }
}

void Catalog::write_batch(Fold fold) {
  const Lock lock(mutex_);
  throw_if_failed_locked();
  try {
    if (database_.in_transaction()) {
      tables_.inodes.save();
      if (has_changes()) {
        ++tables_.counters.commits;
        tables_.counters.folded_commit = folded_commit_;
      }
      tables_.counters.save(database_, &committed_);
      database_.run("COMMIT");
    }
  } catch (const std::exception& error) {
    fail_locked(error.what());
    lose_batch();
    throw;
  }
  committed_ = tables_.counters;
  lost_content_.note_commit();
  batch_changes_ = batch_misses_ = batch_value_bytes_ = 0;
  const bool is_due = fold == Fold::kUnlessStill || database_.wal_used_bytes() >= kFoldBytes;
  if (fold == Fold::kNow || (is_due && !is_still_)) {
    fold_locked();
  }
  measure_files();
}

void Catalog::sync_batch() {
  wal_.sync_commits();
  measure_uncopied();
}

void Catalog::empty_wal() {
  const Lock lock(mutex_);
  if (writable_ && !database_.in_transaction() && database_.wal_used_bytes() == 0) {
    wal_.give_back_room();
    measure_files();
  }
}

void Catalog::close() {
  const Lock lock(mutex_);
  writable_ = false;
  database_.close();
}

void Catalog::end_transaction(int64_t changes, bool threw) noexcept {
  const bool rolled_back = batch_changes_ > 0 && !database_.in_transaction();
  const uint64_t misses = database_.take_cache_misses();
  batch_misses_ += changes > 0 ? misses : 0;
  batch_value_bytes_ += database_.take_value_room();
  if (threw && (changes > 0 || rolled_back || (writable_ && database_.write_failed()))) {
    fail_locked(fmt::format("a change could not be completed ({})", database_.last_failure()));
    lose_batch();
  } else if (changes > 0 && batch_changes_.fetch_add(changes) == 0 && on_first_change_) {
    on_first_change_();
  }
}

// What is read from here on is the last commit, never half of a change.
void Catalog::lose_batch() noexcept {
  lost_content_.note_lost_batch();
  database_.roll_back();
  tables_.counters = committed_;
  tables_.clear_caches();
  batch_changes_ = batch_misses_ = batch_value_bytes_ = 0;
}

void Catalog::fail_locked(const std::string& reason) {
  if (writable_.exchange(false)) {
    failure_ = fmt::format("the volume has turned read-only: {}", reason);
    log_(failure_);
  }
}

void Catalog::throw_if_failed_locked() const {
  if (!failure_.empty()) {
    throw Error(EIO, failure_);
  }
}

void Catalog::require_writable_locked() const {
  if (!writable_) {
    throw Error(EROFS, failure_.empty() ? "the volume is read-only" : failure_);
  }
}

void Catalog::fold_locked() {
  assert(!database_.in_transaction());
  ++folds_;
  database_.start_fold();
  folded_commit_ = committed_.commits;
}

void Catalog::measure_files() {
  const uint64_t bytes = database_.value<uint64_t>("PRAGMA page_count").value_or(0) * kPageBytes;
  const uint64_t wal_bytes = wal_.size_bytes();
  database_bytes_ = bytes;
  wal_spare_bytes_ = wal_bytes - std::min(wal_bytes, database_.wal_used_bytes());
  measure_uncopied();
}

void Catalog::measure_uncopied() {
  const uint64_t bytes = database_bytes_;
  uncopied_bytes_ = bytes - std::min(bytes, file_.bytes_on_disk());
}

}  // namespace dedupfs::store
