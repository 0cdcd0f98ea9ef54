#include "store/sqlite/page_files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "store/digest.h"
#include "store/error.h"
#include "store/little_endian.h"

namespace dedupfs::store {
namespace {

using Page = std::array<uint8_t, kPageBytes>;

constexpr size_t kCheckedBytes = kPageBytes - kPageChecksumBytes;
constexpr size_t kDatabaseHeaderBytes = 100;
constexpr size_t kWalHeaderBytes = 32;
constexpr size_t kFrameHeaderBytes = 24;

uint64_t page_checksum(const Page& page, uint64_t index) {
  return checksum(ByteView(page).first(kCheckedBytes), index);
}

// The frame whose page is exactly this range of the WAL.
std::optional<size_t> frame_at(uint64_t offset, size_t length) {
  constexpr size_t kFirstPage = kWalHeaderBytes + kFrameHeaderBytes;
  constexpr size_t kFrameBytes = kFrameHeaderBytes + kPageBytes;
  if (length != kPageBytes || offset % kFrameBytes != kFirstPage) {
    return std::nullopt;
  }
  return offset / kFrameBytes;
}

}  // namespace

DatabaseFile::DatabaseFile(Disk& disk, const Path& path, Access access)
    : file_(disk, path, access == Access::kReadOnly ? O_RDONLY : O_RDWR) {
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
    return file_.read_into(offset, bytes);
  }
  const uint64_t index = offset / kPageBytes;
  const size_t skip = offset % kPageBytes;
  Page page;
  const size_t count = file_.read_into(index * kPageBytes, page);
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

void DatabaseFile::read_maybe_unused(uint64_t offset, MutableByteView page) {
  if (file_.read_into(offset, page) != kPageBytes || !is_all_zero(page)) {
    read(offset, page);
  }
}

void DatabaseFile::write(uint64_t offset, ByteView bytes) {
  if (bytes.size() != kPageBytes || offset % kPageBytes != 0) {
    throw Error(EINVAL, fmt::format("{} has pages of the wrong size", file_.path().native()));
  }
  Page page;
  std::copy(bytes.begin(), bytes.end(), page.begin());
  store_le(page_checksum(page, offset / kPageBytes),
           MutableByteView(page).last(kPageChecksumBytes));
  file_.write(offset, page);
}

void DatabaseFile::sync() {
  const std::lock_guard lock(sync_mutex_);
  sync_is_due_ = true;
}

void DatabaseFile::finish_sync() {
  const std::lock_guard lock(sync_mutex_);
  if (!sync_failure_ && std::exchange(sync_is_due_, false)) {
    try {
      file_.sync();
    } catch (const Error&) {
      sync_failure_ = std::current_exception();
    }
  }
  if (sync_failure_) {
    std::rethrow_exception(sync_failure_);
  }
}

WalFile::WalFile(Disk& disk, const Path& path, Access access, DatabaseFile& database)
    : disk_(disk), database_(database), path_(path) {
  if (std::filesystem::exists(path)) {
    open(access == Access::kReadOnly ? O_RDONLY : O_RDWR);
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

size_t WalFile::read(uint64_t offset, MutableByteView bytes) {
  if (!file_) {
    return 0;
  }
  const size_t count = file_->read_into(offset, bytes);
  const std::optional<size_t> frame = frame_at(offset, bytes.size());
  if (frame && *frame < frame_checksums_.size() && frame_checksums_[*frame] &&
      frame_checksums_[*frame] != checksum(bytes.first(count))) {
    throw Damage(fmt::format("frame {} of {} is damaged", *frame + 1, file_->path().native()));
  }
  return count;
}

// The frames that a checkpoint copied must outlast the sync of the copies, here and below.
void WalFile::write(uint64_t offset, ByteView bytes) {
  database_.finish_sync();
  if (!file_) {
    open(O_RDWR | O_CREAT);
  }
  file_->write(offset, bytes);
  if (const std::optional<size_t> frame = frame_at(offset, bytes.size())) {
    frame_checksums_.resize(std::max(frame_checksums_.size(), *frame + 1));
    frame_checksums_[*frame] = checksum(bytes);
  }
}

void WalFile::resize(uint64_t size_bytes) {
  database_.finish_sync();
  if (file_) {
    file_->resize(size_bytes);
  }
}

void WalFile::remove() {
  database_.finish_sync();
  remove_file(disk_, path_);
}

void WalFile::sync() {
  if (has_file_) {
    file_->sync();
  }
}

}  // namespace dedupfs::store
