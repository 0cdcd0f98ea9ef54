#include "tests/coherence/cell_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "tests/coherence/pattern.h"

namespace dedupfs::coherence {
namespace {

using CellBytes = std::array<uint8_t, CellFile::kCellBytes>;
constexpr CellBytes kHole = {};

// For a copy or a hole, the kernel's FUSE deals with whole pages and does not hold off stores. It
// is known to lose a store to the rest of such a page, or to let it bring back the old bytes.
Claims::Range whole_pages(Claims::Use use, uint64_t offset, uint64_t length) {
  return {use, round_down(offset, page_bytes()), round_up(offset + length, page_bytes())};
}

Claims::Range needed_to_write(const Way& way, uint64_t offset, uint64_t length) {
  if (way.call == Call::kMapping) {
    return {Claims::Use::kStore, offset, offset + length};
  }
  const Claims::Use use = way.has_o_direct ? Claims::Use::kODirectWrite : Claims::Use::kWrite;
  return way.call == Call::kCopyRange ? whole_pages(use, offset, length)
                                      : Claims::Range{use, offset, offset + length};
}

}  // namespace

CellFile::CellFile(Path path, uint64_t key, uint64_t size)
    : Subject(std::move(path), key), size_(size), cells_(size / kCellBytes) {}

void CellFile::create() {
  checked(mknod(path().c_str(), S_IFREG | 0644, 0), "mknod");
  checked(truncate(path().c_str(), size_), "truncate");
}

void CellFile::write(Handle& handle, Random& random) {
  const Range range = choose_range(handle, random);
  const auto [offset, length] = range;
  const Claims::Claim claim(claims_, needed_to_write(handle.way(), offset, length));
  for (uint64_t at = 0; at < length; at += kCellBytes) {
    const uint32_t version = ++cells_[(offset + at) / kCellBytes].started;
    fill(offset + at, version, handle.buffer(length).subspan(at, kCellBytes));
  }
  hot_offset_ = offset + random.below(length);
  handle.write(offset, length, random.one_in(3) ? Source::kCold : Source::kBuffer);
  for (Cell& cell : cells_in(range)) {
    cell.completed = cell.started.load();
    if (handle.way().sync != Sync::kNone) {
      cell.synced = cell.started.load();
    }
  }
}

void CellFile::cut(Handle& handle, Random& random) {
  Range range = choose_range(handle, random);
  const bool truncates = random.one_in(2);
  if (truncates) {
    range.length = size_ - range.offset;
  }
  const Claims::Claim claim(claims_, whole_pages(Claims::Use::kWrite, range.offset, range.length));
  for (Cell& cell : cells_in(range)) {
    cell.last_hole = ++cell.started;
  }
  hot_offset_ = range.offset;
  if (truncates) {
    ++truncations_started_;
    checked(ftruncate(handle.fd(), range.offset), "ftruncate");
    checked(ftruncate(handle.fd(), size_), "ftruncate");
    ++truncations_completed_;
  } else {
    const int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    checked(fallocate(handle.fd(), mode, range.offset, range.length), "fallocate");
  }
  for (Cell& cell : cells_in(range)) {
    cell.completed = cell.started.load();
  }
}

void CellFile::check_read(Handle& handle, Random& random) const {
  const auto [offset, length] = choose_range(handle, random);
  std::optional<Claims::Claim> claim;
  if (handle.way().has_o_direct && handle.way().call != Call::kMapping) {
    claim.emplace(claims_, Claims::Range{Claims::Use::kODirectRead, offset, offset + length});
  }
  std::vector<uint32_t> oldest;
  for (uint64_t at = offset; at < offset + length; at += kCellBytes) {
    oldest.push_back(cells_[at / kCellBytes].completed);
  }
  const uint64_t epoch = truncations_completed_;
  const ByteView seen = handle.read(offset, length);
  if (seen.size() < length && truncations_started_ == epoch) {
    throw std::runtime_error(
        fmt::format("a read at {} gave {} of {} bytes", offset, seen.size(), length));
  }
  for (uint64_t at = 0; at + kCellBytes <= seen.size(); at += kCellBytes) {
    check_cell(offset + at, seen.subspan(at, kCellBytes), oldest[at / kCellBytes]);
  }
}

void CellFile::check_size(const Handle& handle, bool asks_filesystem) const {
  const uint64_t epoch = truncations_completed_;
  const uint64_t size = handle.size(asks_filesystem);
  if (size > size_ || (size < size_ && truncations_started_ == epoch)) {
    throw std::runtime_error(fmt::format("the size is {}, not {}", size, size_));
  }
}

// What a crash took from the end counts as a hole.
void CellFile::check_content(ByteView content, Kept kept) const {
  if (content.size() > size_ || (content.size() < size_ && kept == Kept::kAll)) {
    throw std::runtime_error(fmt::format("it holds {} bytes, not {}", content.size(), size_));
  }
  std::vector<uint8_t> padded(content.begin(), content.end());
  padded.resize(size_);
  for (uint64_t offset = 0; offset < size_; offset += kCellBytes) {
    const Cell& cell = cells_[offset / kCellBytes];
    check_cell(offset, ByteView(padded).subspan(offset, kCellBytes),
               kept == Kept::kAll ? cell.completed : cell.synced);
  }
}

void CellFile::check_cell(uint64_t offset, ByteView seen, uint32_t oldest) const {
  const Cell& cell = cells_[offset / kCellBytes];
  const uint32_t newest = cell.started;
  const bool may_be_hole = cell.last_hole >= oldest;
  if (may_be_hole && std::equal(seen.begin(), seen.end(), kHole.begin())) {
    return;
  }
  std::array<bool, kCellBytes> is_explained = {};
  for (uint32_t version = oldest; version <= newest; ++version) {
    CellBytes expected;
    fill(offset, version, expected);
    if (std::equal(seen.begin(), seen.end(), expected.begin())) {
      return;
    }
    for (uint64_t at = 0; at < kCellBytes; ++at) {
      is_explained[at] |= seen[at] == expected[at] || (seen[at] == 0 && may_be_hole);
    }
  }
  if (std::count(is_explained.begin(), is_explained.end(), false) > 0) {
    throw std::runtime_error(fmt::format("the cell at {} shows {}, not a version from {} to {}",
                                         offset, identify(offset, seen), oldest, newest));
  }
}

std::string CellFile::identify(uint64_t offset, ByteView seen) const {
  for (uint32_t version = 1; version <= cells_[offset / kCellBytes].started; ++version) {
    CellBytes expected;
    fill(offset, version, expected);
    if (std::equal(seen.begin(), seen.end(), expected.begin())) {
      return fmt::format("version {}", version);
    }
  }
  const uint64_t zeros = std::count(seen.begin(), seen.end(), 0);
  return zeros == kCellBytes ? "a hole" : fmt::format("a mixture with {} zeros", zeros);
}

CellFile::Range CellFile::choose_range(const Handle& handle, Random& random) const {
  const uint64_t unit = std::max(kCellBytes, handle.alignment());
  const uint64_t length = round_up(random.length(std::min(size_, kMostTransferBytes)), unit);
  const uint64_t inside = random.one_in(2) ? hot_offset_.load() : random.below(size_);
  const uint64_t offset = inside - std::min(inside, random.below(length));
  return {round_down(std::min(offset, size_ - length), unit), length};
}

std::span<CellFile::Cell> CellFile::cells_in(const Range& range) {
  return std::span(cells_).subspan(range.offset / kCellBytes, range.length / kCellBytes);
}

void CellFile::fill(uint64_t offset, uint32_t version, Bytes into) const {
  fill_pattern(key(), version * kMostFileBytes + offset, into);
}

}  // namespace dedupfs::coherence
