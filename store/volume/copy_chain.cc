#include "store/volume/copy_chain.h"

#include <algorithm>

#include "store/base/digest.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

// SQLite numbers fewer pages than this.
constexpr uint32_t kEndOfChanges = 0xffff'ffff;

// All of a chain's links are open at once.
constexpr int kLinkWindowLog = 17;

constexpr uint32_t kPagesInAStep = 64;

template <typename Number>
Number read_number(Expander& file) {
  std::array<uint8_t, sizeof(Number)> bytes{};
  file.read_exactly(bytes);
  return load_le<Number>(bytes);
}

void xor_into(MutableByteView page, ByteView other) {
  std::transform(page.begin(), page.end(), other.begin(), page.begin(), std::bit_xor());
}

}  // namespace

void ChainReader::Link::read_index() { next_changed = read_number<uint32_t>(file); }

ChainReader::ChainReader(std::vector<Expander> files, Progress& progress)
    : progress_(progress), full_copy_(std::move(files.at(0))) {
  for (size_t i = 1; i < files.size(); ++i) {
    Link& link = links_.emplace_back(Link{std::move(files[i])});
    link.pages = read_number<uint32_t>(link.file);
    // Else damage here could have terabytes of zeros given out before a checksum shows it.
    if (read_number<uint32_t>(link.file) != ~link.pages) {
      link.file.throw_damaged();
    }
    link.read_index();
  }
}

bool ChainReader::read_page(MutableByteView page) {
  const size_t length = is_over_ ? 0 : full_copy_.read(page);
  if (length % kPageBytes != 0) {
    full_copy_.throw_damaged();
  }
  if (!is_over_ && (links_.empty() ? length == 0 : index_ == links_.back().pages)) {
    verify();
    is_over_ = true;
  }
  if (is_over_ || length == 0) {
    std::fill(page.begin(), page.end(), 0);
  }
  if (is_over_) {
    return false;
  }
  for (Link& link : links_) {
    apply(link, page);
  }
  checksum_ = checksum(page, checksum_);
  if (++index_ % kPagesInAStep == 0) {
    progress_.advance(0);
  }
  return true;
}

void ChainReader::skip_to_end() {
  for (Bytes page(kPageBytes); read_page(page);) {
  }
}

void ChainReader::apply(Link& link, MutableByteView page) {
  if (index_ >= link.pages) {
    std::fill(page.begin(), page.end(), 0);
  } else if (index_ == link.next_changed) {
    link.file.read_exactly(change_);
    xor_into(page, change_);
    link.read_index();
  }
}

// The frames' own checksums come first, since they tell which file is at fault.
void ChainReader::verify() {
  const bool is_right = links_.empty() || (links_.back().next_changed == kEndOfChanges &&
                                           read_number<uint64_t>(links_.back().file) == checksum_);
  full_copy_.skip_to_end(progress_);
  for (Link& link : links_) {
    link.file.skip_to_end(progress_);
  }
  if (!is_right) {
    links_.back().file.throw_damaged();
  }
}

template <typename Number>
void LinkWriter::write_number(Number value) {
  Bytes bytes;
  append_le(bytes, value);
  file_.write(bytes);
}

LinkWriter::LinkWriter(ChainReader& parent, uint64_t catalog_bytes, TakeBytes take)
    : parent_(parent), file_(kLinkWindowLog, std::move(take)) {
  const auto pages = static_cast<uint32_t>(catalog_bytes / kPageBytes);
  write_number(pages);
  write_number(~pages);
}

void LinkWriter::write(ByteView pages) {
  for (; !pages.empty(); pages = pages.subspan(kPageBytes), ++index_) {
    const ByteView page = pages.first(kPageBytes);
    checksum_ = checksum(page, checksum_);
    parent_.read_page(change_);
    if (!std::equal(page.begin(), page.end(), change_.begin())) {
      xor_into(change_, page);
      write_number(index_);
      file_.write(change_);
    }
  }
}

void LinkWriter::finish() {
  parent_.skip_to_end();
  write_number(kEndOfChanges);
  write_number(checksum_);
  file_.finish();
}

}  // namespace dedupfs::store
