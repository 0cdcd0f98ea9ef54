#include "tests/coherence/log_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "tests/coherence/pattern.h"

namespace dedupfs::coherence {
namespace {

constexpr uint64_t kMostAppendBytes = 256 * kKiB;

}  // namespace

LogFile::LogFile(Path path, uint64_t key, uint64_t first_size)
    : Subject(std::move(path), key), first_size_(first_size) {}

void LogFile::create() { append_plainly(first_size_); }

Way LogFile::adapt(Way way, Random& random) const {
  if (way.call == Call::kMapping) {
    way = {.sync = way.sync == Sync::kMsync ? Sync::kFsync : way.sync, .access = way.access};
  }
  way.has_o_append = way.can_append() && !random.one_in(3);
  return way;
}

void LogFile::write(Handle& handle, Random& random) {
  const std::lock_guard lock(appending_);
  // On ext4, O_DIRECT cannot start within a block.
  if (const uint64_t gap = round_up(completed_, handle.alignment()) - completed_; gap > 0) {
    append_plainly(gap);
  }
  const uint64_t offset = completed_;
  const uint64_t length = round_up(random.length(kMostAppendBytes), handle.alignment());
  fill_pattern(key(), offset, handle.buffer(length));
  started_ = std::max(started_.load(), offset + length);
  handle.write(handle.way().has_o_append ? 0 : offset, length,
               random.one_in(2) ? Source::kCold : Source::kBuffer);
  completed_ = offset + length;
  if (handle.way().sync != Sync::kNone) {
    synced_ = offset + length;
  }
}

void LogFile::cut(Handle& handle, Random& random) {
  const std::lock_guard lock(appending_);
  if (random.one_in(2)) {
    checked(ftruncate(handle.fd(), completed_), "ftruncate");
  } else {
    checked(fallocate(handle.fd(), FALLOC_FL_KEEP_SIZE, completed_, kMostAppendBytes), "fallocate");
  }
}

// Most reads straddle the end. The others fill the cache, which then takes longer to drop.
void LogFile::check_read(Handle& handle, Random& random) const {
  const uint64_t least_size = completed_;
  const bool follows = !random.one_in(16);
  const uint64_t length =
      round_up(follows ? 1 + random.length(8 * kKiB) : kMostTransferBytes, handle.alignment());
  const uint64_t inside = follows ? least_size : random.between(0, least_size);
  const uint64_t offset =
      round_down(inside - std::min(inside, random.below(length)), handle.alignment());
  const ByteView seen = handle.read(offset, length);
  const uint64_t least_end = std::min(least_size, offset + length);
  if (handle.way().call == Call::kMapping) {
    // A mapping has no end within a page: it shows zeros there.
    check_end(std::min(offset + seen.size(), least_end), least_end);
    check_bytes(offset, seen, least_size);
  } else {
    check_end(offset + seen.size(), least_end);
    check_bytes(offset, seen, kMostFileBytes);
  }
}

void LogFile::check_size(const Handle& handle, bool asks_filesystem) const {
  const uint64_t least = completed_;
  check_end(handle.size(asks_filesystem), least);
}

void LogFile::check_content(ByteView content, Kept kept) const {
  check_end(content.size(), kept == Kept::kAll ? completed_ : synced_);
  check_bytes(0, content, kMostFileBytes);
}

void LogFile::check_end(uint64_t end, uint64_t least) const {
  const uint64_t most = started_;
  if (end < least || end > most) {
    throw std::runtime_error(fmt::format("it ends at {}, not from {} to {}", end, least, most));
  }
}

void LogFile::check_bytes(uint64_t offset, ByteView seen, uint64_t zeros_allowed_from) const {
  std::vector<uint8_t> expected(seen.size());
  fill_pattern(key(), offset, expected);
  if (std::equal(seen.begin(), seen.end(), expected.begin())) {
    return;
  }
  for (uint64_t at = 0; at < seen.size(); ++at) {
    if (seen[at] != expected[at] && (seen[at] != 0 || offset + at < zeros_allowed_from)) {
      throw std::runtime_error(fmt::format("the byte at {} is {}, not {}; appends have reached {}",
                                           offset + at, seen[at], expected[at], completed_.load()));
    }
  }
}

void LogFile::append_plainly(uint64_t length) {
  const uint64_t offset = completed_;
  std::vector<uint8_t> bytes(length);
  fill_pattern(key(), offset, bytes);
  const Descriptor file(path(), O_WRONLY | O_CREAT);
  started_ = std::max(started_.load(), offset + length);
  file.put(offset, bytes);
  completed_ = offset + length;
}

}  // namespace dedupfs::coherence
