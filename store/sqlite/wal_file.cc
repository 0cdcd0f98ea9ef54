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

WalFile::WalFile(Disk& disk, const Path& path, Access access, DatabaseFile& database)
    : disk_(disk),
      database_(database),
      path_(path),
      has_frames_(std::filesystem::exists(path)),
      is_recovering_(has_frames_ && access == Access::kReadWrite) {
  if (has_frames_) {
    open(access == Access::kReadOnly ? O_RDONLY : O_RDWR);
    found_bytes_ = file_->size_bytes();
  }
  require_marked_log_whole(file_, database.last_fold());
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
    } else {
      committed_ = FoldMark{.wal_header = Bytes(bytes.begin(), bytes.end())};
    }
    if (frame_is_commit_ && committed_) {
      committed_->log_bytes = offset + kFrameBytes;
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
  const FoldMark mark =
      committed_ ? *committed_ : FoldMark{file_->read(0, kWalHeaderBytes), committed_bytes(*file_)};
  if (mark.log_bytes == 0) {
    return;
  }
  database_.expect_fold(mark);
  bool has_mark = false;
  runs_without(EIO, [&] { has_mark = runs_without(ENOSPC, [&] { mark_fold(*file_, mark); }); });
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
  const bool is_of_earlier_process = file_ && has_frames_ && !committed_;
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
