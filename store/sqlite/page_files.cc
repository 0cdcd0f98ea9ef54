#include "store/sqlite/page_files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include <sqlite3.h>
#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

constexpr size_t kCheckedBytes = kPageBytes - kPageChecksumBytes;
constexpr size_t kDatabaseHeaderBytes = 100;
constexpr size_t kWriteBytes = 256 * kKiB;
constexpr uint64_t kLockPageOffset = kGiB;
constexpr size_t kMostMendedPages = 8192;
constexpr int kMostSearches = 3;  // A fold during one makes it void.

uint64_t page_checksum(ByteView page, uint64_t index) {
  return checksum(page.first(kCheckedBytes), index);
}

// The frame whose page is exactly this range of the WAL.
std::optional<size_t> frame_at(uint64_t offset, size_t length) {
  const bool is_page =
      length == kPageBytes && offset % kFrameBytes == kWalHeaderBytes + kFrameHeaderBytes;
  return is_page ? std::optional(offset / kFrameBytes) : std::nullopt;
}

// The layout of the WAL is SQLite's promise, but not the calls by which it is written.
void require_expected(bool is_expected) {
  if (!is_expected) {
    throw Error(ENOTSUP,
                fmt::format("SQLite {} uses its WAL in a way that this release does not know",
                            sqlite3_libversion()));
  }
}

}  // namespace

uint64_t saved_checksum(ByteView page) { return load_le<uint64_t>(page.last(kPageChecksumBytes)); }

bool is_sound_page(ByteView page, uint64_t index) {
  return saved_checksum(page) == page_checksum(page, index);
}

DatabaseFile::DatabaseFile(Disk& disk, const Path& path, Access access, PageSource* source)
    : file_(disk, path, access == Access::kReadOnly ? O_RDONLY : O_RDWR),
      source_(source),
      size_bytes_(file_.size_bytes()) {
  // Keeps out other programs that use SQLite: they would write pages without checksums.
  struct flock whole_file {};
  whole_file.l_type = access == Access::kReadOnly ? F_RDLCK : F_WRLCK;
  if (::fcntl(file_.fd(), F_OFD_SETLK, &whole_file) != 0 && errno == EAGAIN) {
    throw Error(EBUSY, fmt::format("{} is open in another program", path.native()));
  }
}

size_t DatabaseFile::read(uint64_t offset, MutableByteView bytes) {
  const uint64_t index = offset / kPageBytes;
  const size_t skip = offset % kPageBytes;
  if (size_bytes_ == 0 && index == 0) {
    return 0;
  }
  Page page;
  if (skip + bytes.size() <= kPageBytes && (read_sound(index, page) || read_mended(index, page))) {
    std::copy_n(page.begin() + skip, bytes.size(), bytes.begin());
    return bytes.size();
  }
  // SQLite peeks at the header before it opens the WAL, which may be what mends a torn first page.
  // It then reads that page whole.
  if (offset + bytes.size() <= kDatabaseHeaderBytes) {
    size_t count = 0;
    runs_without(EIO, [&] { count = read_unchecked(offset, bytes); });
    return count;
  }
  read_unchecked(index * kPageBytes, page);  // for the cause, if it cannot be read
  throw Damage(fmt::format("page {} of {} is damaged", index + 1, file_.path().native()));
}

bool DatabaseFile::read_sound(uint64_t index, Page& page) {
  size_t count = 0;
  if (!runs_without(EIO, [&] { count = read_unchecked(index * kPageBytes, page); })) {
    was_unreadable_ = true;
  }
  return count == kPageBytes && is_sound_page(page, index);
}

bool DatabaseFile::read_mended(uint64_t index, Page& page) {
  const auto take = [&] {
    const Lock lock(held_mutex_);
    const auto found = mended_.find(index);
    if (found == mended_.end()) {
      return false;
    }
    if (unwritten_.insert(index).second) {  // The disk has failed there again.
      mended_at_s_ = ::time(nullptr);
    }
    std::ranges::copy(found->second, page.begin());
    return true;
  };
  if (source_ == nullptr || !source_->has_sum() || (index + 1) * kPageBytes > size_bytes_) {
    return false;
  }
  const Lock one_at_a_time(search_mutex_);
  for (int searches = 0; !take() && !read_sound(index, page); ++searches) {
    if (searches == kMostSearches || not_to_be_had_.contains(index)) {
      return false;
    }
    search_for_damage();
  }
  return true;
}

// The sum covers all pages, so all that are damaged have to be had at once.
void DatabaseFile::search_for_damage() {
  const uint64_t changes_before = changes_;
  Lock lock(held_mutex_);
  const std::map<uint64_t, Bytes> known = mended_;
  lock.unlock();
  std::set<uint64_t> damaged;
  uint64_t sum = 0;
  for (uint64_t index = 0; index < size_bytes_ / kPageBytes; ++index) {
    if (const auto found = known.find(index); found != known.end()) {
      sum ^= saved_checksum(found->second);
    } else if (Page page; read_sound(index, page)) {
      sum ^= saved_checksum(page);
    } else if (index * kPageBytes != kLockPageOffset) {
      damaged.insert(index);
    }
  }
  std::map<uint64_t, Bytes> pages;
  if (!damaged.empty() && known.size() + damaged.size() <= kMostMendedPages) {
    pages = source_->find(damaged, sum);
  }
  const Lock again(held_mutex_);
  if (changes_ == changes_before) {
    (pages.empty() ? not_to_be_had_ : unwritten_).merge(damaged);
    mended_at_s_ = pages.empty() ? mended_at_s_ : ::time(nullptr);
    mended_.merge(pages);
  }
}

DatabaseFile::Mended DatabaseFile::mended() {
  const Lock lock(held_mutex_);
  return {unwritten_.size() * kPageBytes + rewritten_bytes_, mended_at_s_, was_unreadable_};
}

void DatabaseFile::look_at(uint64_t offset) {
  if (Page page;
      offset < size_bytes_ && offset != kLockPageOffset && !read_sound(offset / kPageBytes, page)) {
    read_mended(offset / kPageBytes, page);
  }
}

// A page that is being folded is not among them. A dead sector may take seconds to fail, so it gets
// one try.
bool DatabaseFile::write_mended_pages() {
  std::map<uint64_t, Bytes> pages;
  Lock lock(held_mutex_);
  for (const uint64_t index : unwritten_) {
    pages[index] = mended_.at(index);
  }
  lock.unlock();
  for (const auto& [index, page] : pages) {
    has_refused_ = has_refused_ || !file_.try_rewriting(index * kPageBytes, page);
    if (has_refused_) {
      return false;
    }
    const Lock again(held_mutex_);
    unwritten_.erase(index);
    rewritten_bytes_ += kPageBytes;
  }
  return true;
}

uint64_t DatabaseFile::take_rewritten_bytes() {
  const Lock lock(held_mutex_);
  return std::exchange(rewritten_bytes_, 0);
}

// If it is damaged, the sum may be wrong from here on, and then heals nothing.
void DatabaseFile::note_gone(uint64_t index) {
  Lock lock(held_mutex_);
  ++changes_;
  unwritten_.erase(index);
  const auto mended = mended_.extract(index);
  lock.unlock();
  if (source_ == nullptr || (index + 1) * kPageBytes > size_bytes_ || !source_->has_sum()) {
    return;
  }
  std::array<uint8_t, kPageChecksumBytes> end{};
  runs_without(EIO, [&] { read_unchecked(index * kPageBytes + kCheckedBytes, end); });
  source_->note_change(saved_checksum(mended ? ByteView(mended.mapped()) : end));
}

File& DatabaseFile::file_to_change() {
  if (source_ != nullptr) {
    source_->withdraw_sum();
  }
  return file_;
}

Bytes DatabaseFile::read_pages(uint64_t offset, size_t length) {
  Bytes pages(length);
  for (size_t at = 0; at < length; at += kPageBytes) {
    if (offset + at != kLockPageOffset) {
      read(offset + at, MutableByteView(pages).subspan(at, kPageBytes));
    }
  }
  return pages;
}

void DatabaseFile::write(uint64_t offset, ByteView bytes) {
  if (bytes.size() != kPageBytes || offset % kPageBytes != 0) {
    throw Error(EINVAL, fmt::format("{} has pages of the wrong size", file_.path().native()));
  }
  Page page;
  std::copy(bytes.begin(), bytes.end(), page.begin());
  store_le(page_checksum(page, offset / kPageBytes),
           MutableByteView(page).last(kPageChecksumBytes));
  note_gone(offset / kPageBytes);
  if (source_ != nullptr) {
    source_->note_change(saved_checksum(page));
  }
  if (is_holding_) {
    const Lock lock(held_mutex_);
    held_[offset] = page;
  } else {
    file_to_change().write(offset, page);
  }
  size_bytes_ = std::max<uint64_t>(size_bytes_, offset + kPageBytes);
}

void DatabaseFile::resize(uint64_t size_bytes) {
  for (uint64_t offset = size_bytes; offset < size_bytes_; offset += kPageBytes) {
    look_at(offset);
  }
  for (uint64_t offset = size_bytes; offset < size_bytes_; offset += kPageBytes) {
    note_gone(offset / kPageBytes);
  }
  if (!is_holding_) {
    file_to_change().resize(size_bytes);
  }
  size_bytes_ = size_bytes;
}

// Nothing is written meanwhile, so the held pages need their lock only to be dropped.
void DatabaseFile::release_and_sync() {
  Bytes run;
  for (auto page = held_.begin(); page != held_.end();) {
    const uint64_t start = page->first;
    for (run.clear();
         page != held_.end() && page->first == start + run.size() && run.size() < kWriteBytes;
         ++page) {
      append(run, page->second);
    }
    file_to_change().write(start, run);
  }
  if (file_.size_bytes() != size_bytes_) {
    file_to_change().resize(size_bytes_);
  }
  file_.sync();
  if (source_ != nullptr) {
    source_->save_sum();
  }
  std::map<uint64_t, Page> written;
  const Lock lock(held_mutex_);
  written.swap(held_);
  is_holding_ = false;
}

// The bytes lie within one page.
size_t DatabaseFile::read_unchecked(uint64_t offset, MutableByteView bytes) {
  if (is_holding_) {
    const Lock lock(held_mutex_);
    const size_t skip = offset % kPageBytes;
    if (const auto page = held_.find(offset - skip); page != held_.end()) {
      std::copy_n(page->second.begin() + skip, bytes.size(), bytes.begin());
      return bytes.size();
    }
    if (offset < size_bytes_ && offset >= file_.size_bytes()) {
      std::fill(bytes.begin(), bytes.end(), 0);
      return bytes.size();
    }
  }
  return file_.read_into(offset, bytes);
}

WalFile::WalFile(Disk& disk, const Path& path, Access access, DatabaseFile& database)
    : disk_(disk),
      database_(database),
      path_(path),
      has_frames_(std::filesystem::exists(path)),
      is_recovering_(has_frames_ && access == Access::kReadWrite) {
  if (has_frames_) {
    open(access == Access::kReadOnly ? O_RDONLY : O_RDWR);
    require_marked_log_whole(*file_);
    found_bytes_ = file_->size_bytes();
  }
}

void WalFile::open(int flags) {
  File file(disk_, path_, flags);
  if (flags != O_RDONLY) {
    sync_directory(disk_, path_.parent_path());
  }
  file_ = std::move(file);
  has_file_ = true;
}

void WalFile::create() {
  if (!file_) {
    runs_without(ENOSPC, [this] { open(O_RDWR | O_CREAT); });
  }
}

size_t WalFile::read(uint64_t offset, MutableByteView bytes) {
  if (!file_) {
    return 0;
  }
  if (offset < buffer_offset_ + buffer_.size() && buffer_offset_ < offset + bytes.size()) {
    flush();
  }
  const size_t count = file_->read_into(offset, bytes);
  if (is_recovering_) {
    recovered_bytes_ = std::max<uint64_t>(recovered_bytes_, offset + count);
  }
  const std::optional<size_t> frame = frame_at(offset, bytes.size());
  if (frame && *frame < frame_checksums_.size() && frame_checksums_[*frame] &&
      frame_checksums_[*frame] != checksum(bytes.first(count))) {
    throw Damage(fmt::format("frame {} of {} is damaged", *frame + 1, file_->path().native()));
  }
  return count;
}

// The frames that a fold copied must outlast the sync of the copies, here and below.
void WalFile::write(uint64_t offset, ByteView bytes) {
  require_expected(frame_at(offset, bytes.size()) ||
                   (offset == 0 && bytes.size() == kWalHeaderBytes) ||
                   (offset % kFrameBytes == kWalHeaderBytes && bytes.size() == kFrameHeaderBytes));
  finish_fold();
  if (!file_) {
    open(O_RDWR | O_CREAT);
  }
  if (offset != buffer_offset_ + buffer_.size() || buffer_.size() >= kWriteBytes) {
    flush();
    buffer_offset_ = offset;
  }
  append(buffer_, bytes);
  if (const std::optional<size_t> frame = frame_at(offset, bytes.size())) {
    frame_checksums_.resize(std::max(frame_checksums_.size(), *frame + 1));
    frame_checksums_[*frame] = checksum(bytes);
  } else {
    // SQLite may write a frame's header after its page.
    frame_is_commit_ = offset > 0 && ends_commit(bytes);
    if (offset > 0) {
      logged_pages_.insert(offset_in_database(bytes));
    }
    if (frame_is_commit_ || offset == 0) {
      committed_bytes_ = frame_is_commit_ ? offset + kFrameBytes : 0;
    }
  }
  has_frames_ |= offset >= kWalHeaderBytes;
  has_uncommitted_frames_ = !frame_is_commit_;
  if (frame_is_commit_) {
    flush();
  }
}

void WalFile::flush() {
  if (!buffer_.empty()) {
    file_->write(buffer_offset_, buffer_);
    buffer_offset_ += buffer_.size();
    buffer_.clear();
  }
}

// SQLite syncs before it copies frames, and after it writes a header, lest old frames be found.
void WalFile::sync() {
  if (has_frames_ && !database_.is_holding()) {
    flush();
    unless_failed([this] { prepare_for_fold(); });
  }
}

// A mark that reached the disk before the log would be taken for a sign of damage. A full disk must
// not hold up a fold, since that is how it gets room. Nor must a bad sector, which it leaves
// behind.
void WalFile::prepare_for_fold() {
  file_->sync();
  const uint64_t log_bytes = committed_bytes_ ? *committed_bytes_ : committed_bytes(*file_);
  bool has_mark = false;
  runs_without(EIO, [&] {
    has_mark = log_bytes > 0 && runs_without(ENOSPC, [&] { mark_fold(*file_, log_bytes); });
  });
  if (has_mark) {
    file_->sync();
  }
}

uint64_t WalFile::size_bytes() {
  const uint64_t buffer_end = buffer_.empty() ? 0 : buffer_offset_ + buffer_.size();
  return file_ ? std::max(file_->size_bytes(), buffer_end) : 0;
}

void WalFile::resize(uint64_t size_bytes) {
  require_expected(size_bytes == 0);
  buffer_.clear();
  frame_checksums_ = {};
  logged_pages_.clear();
  if (std::exchange(has_frames_, false)) {
    finish_is_due_ = true;
  }
}

// If that process failed to sync it, the kernel shows bytes that the disk lacks, and counts them as
// written. A fold must not rest on those, and the disk must not keep a mark that seems to be gone.
void WalFile::write_recovered_again() {
  if (!is_recovering_.exchange(false)) {
    return;
  }
  const uint64_t end = recovered_bytes_;
  for (uint64_t offset = 0; offset < end; offset += kWriteBytes) {
    file_->write(offset, file_->read(offset, std::min<uint64_t>(kWriteBytes, end - offset)));
  }
  unmark_fold_again(*file_);
}

template <typename Work>
void WalFile::unless_failed(Work work) {
  const Lock lock(sync_mutex_);
  if (sync_failure_) {
    std::rethrow_exception(sync_failure_);
  }
  try {
    write_recovered_again();
    work();
  } catch (...) {
    sync_failure_ = std::current_exception();
    throw;
  }
}

void WalFile::sync_commits() {
  if (finish_is_due_) {
    finish_fold();
  } else if (has_file_) {
    unless_failed([this] { file_->sync(); });
  }
}

void WalFile::finish_fold() {
  if (!finish_is_due_) {
    return;
  }
  unless_failed([this] {
    if (!finish_is_due_) {
      return;
    }
    if (database_.is_holding()) {
      prepare_for_fold();
    }
    database_.release_and_sync();
    unmark_fold(*file_);
    // The kernel has to read a sector to write a part of it.
    if (!runs_without(EIO, [&] { file_->write(0, Bytes(kWalHeaderBytes)); })) {
      file_->write(0, Bytes(kSectorBytes));
    }
    file_->sync();
    finish_is_due_ = false;
  });
}

// A bad sector in a frame that is no longer needed must not stop a fold, so this log is not read.
std::set<uint64_t> WalFile::logged_pages() const {
  const bool is_of_earlier_process = file_ && has_frames_ && !committed_bytes_;
  return is_of_earlier_process ? store::logged_pages(*file_) : logged_pages_;
}

void WalFile::require_in_place() const {
  database_.require_in_place();
  if (has_file_) {
    file_->require_in_place();
  }
}

void WalFile::give_back_room() {
  finish_fold();
  if (file_ && !has_frames_) {
    file_->resize(0);
  }
}

void WalFile::remove() {
  finish_fold();
  remove_file(disk_, path_);
}

}  // namespace dedupfs::store
