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

DatabaseFile::DatabaseFile(Disk& disk, const Path& path, Access access)
    : file_(disk, path, access == Access::kReadOnly ? O_RDONLY : O_RDWR),
      size_bytes_(file_.size_bytes()) {
  // Keeps out other programs that use SQLite: they would write pages without checksums.
  struct flock whole_file {};
  whole_file.l_type = access == Access::kReadOnly ? F_RDLCK : F_WRLCK;
  if (::fcntl(file_.fd(), F_OFD_SETLK, &whole_file) != 0 && errno == EAGAIN) {
    throw Error(EBUSY, fmt::format("{} is open in another program", path.native()));
  }
}

size_t DatabaseFile::read(uint64_t offset, MutableByteView bytes) {
  // SQLite peeks at the header before it opens the WAL, which may be what mends a torn first page.
  // It then reads that page whole.
  if (offset + bytes.size() <= kDatabaseHeaderBytes) {
    return read_unchecked(offset, bytes);
  }
  const uint64_t index = offset / kPageBytes;
  const size_t skip = offset % kPageBytes;
  Page page;
  const size_t count = read_unchecked(index * kPageBytes, page);
  if (count == 0 && index == 0) {
    return 0;
  }
  if (count != kPageBytes || skip + bytes.size() > kPageBytes ||
      load_le<uint64_t>(ByteView(page).last(kPageChecksumBytes)) != page_checksum(page, index)) {
    throw Damage(fmt::format("page {} of {} is damaged", index + 1, file_.path().native()));
  }
  std::copy_n(page.begin() + skip, bytes.size(), bytes.begin());
  return bytes.size();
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
  if (is_holding_) {
    const Lock lock(held_mutex_);
    held_[offset] = page;
  } else {
    file_.write(offset, page);
  }
  size_bytes_ = std::max<uint64_t>(size_bytes_, offset + kPageBytes);
}

void DatabaseFile::resize(uint64_t size_bytes) {
  if (!is_holding_) {
    file_.resize(size_bytes);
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
    file_.write(start, run);
  }
  if (file_.size_bytes() != size_bytes_) {
    file_.resize(size_bytes_);
  }
  file_.sync();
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
// not hold up a fold, since that is how it gets room.
void WalFile::prepare_for_fold() {
  file_->sync();
  const uint64_t log_bytes = committed_bytes_ ? *committed_bytes_ : committed_bytes(*file_);
  if (log_bytes > 0 && runs_without(ENOSPC, [&] { mark_fold(*file_, log_bytes); })) {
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
    file_->write(0, Bytes(kWalHeaderBytes));
    file_->sync();
    finish_is_due_ = false;
  });
}

std::set<uint64_t> WalFile::logged_pages() const {
  return file_ ? store::logged_pages(*file_) : std::set<uint64_t>();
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
