#include "store/sqlite/page_files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

constexpr size_t kCheckedBytes = kPageBytes - kPageChecksumBytes;
constexpr size_t kDatabaseHeaderBytes = 100;
constexpr size_t kPageCountInHeader = 28;
constexpr uint64_t kLockPageOffset = kGiB;
constexpr size_t kMostMendedPages = 8192;
constexpr int kMostSearches = 3;  // A fold during one makes it void.

uint64_t page_checksum(ByteView page, uint64_t index) {
  return checksum(page.first(kCheckedBytes), index);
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
  // With a sum no fold is under way, so a file that is shorter than it says has lost those pages.
  if (source_ != nullptr && source_->has_sum()) {
    size_bytes_ = std::max<uint64_t>(size_bytes_, stated_pages() * kPageBytes);
  }
}

// If the source's first page is not the lost one, the sum will tell.
uint64_t DatabaseFile::stated_pages() {
  Page own;
  const Bytes first = read_sound(0, own) ? Bytes(own.begin(), own.end()) : source_->first_page();
  return first.empty()
             ? 0
             : __builtin_bswap32(load_le<uint32_t>(ByteView(first).subspan(kPageCountInHeader)));
}

size_t DatabaseFile::read(uint64_t offset, MutableByteView bytes) {
  const uint64_t index = offset / kPageBytes;
  const size_t skip = offset % kPageBytes;
  if (size_bytes_ == 0 && index == 0) {
    return 0;
  }
  clusters_.note_read(file_, offset);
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
  if (source_ != nullptr && expected_fold_) {
    source_->begin_fold(*expected_fold_);
    expected_fold_.reset();
  }
  return file_;
}

std::optional<FoldMark> DatabaseFile::last_fold() const {
  return source_ != nullptr ? source_->last_fold() : std::nullopt;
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
    source_->finish_fold();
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

}  // namespace dedupfs::store
