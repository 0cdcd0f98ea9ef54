#include "store/sqlite/wal_layout.h"

#include <fmt/core.h>

#include <algorithm>

#include "store/base/digest.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

// Each of these fields has 8 bytes.
constexpr size_t kFieldBytes = 8;
constexpr size_t kMagicInHeader = 0;
constexpr size_t kSaltInHeader = 16;
constexpr size_t kSumsInHeader = 24;
constexpr size_t kSaltInFrame = 8;
constexpr size_t kSumsInFrame = 16;

constexpr size_t kLengthInMark = kWalHeaderBytes;
constexpr size_t kMarkBytes = FoldMark::kEncodedBytes;

uint64_t field_at(ByteView bytes, size_t offset) {
  return load_le<uint64_t>(bytes.subspan(offset));
}

uint32_t big_endian_at(ByteView bytes, size_t offset) {
  return __builtin_bswap32(load_le<uint32_t>(bytes.subspan(offset)));
}

// SQLite's checksum, which runs on from the header through all frames.
class RunningSums {
 public:
  explicit RunningSums(ByteView header)
      : is_big_endian_(big_endian_at(header, kMagicInHeader) % 2 == 1),
        sums_(stored_at(header, kSumsInHeader)) {}

  bool take_and_match(ByteView frame) {
    take(frame.first(kSaltInFrame));
    take(frame.subspan(kFrameHeaderBytes));
    return sums_ == stored_at(frame, kSumsInFrame);
  }

 private:
  static std::pair<uint32_t, uint32_t> stored_at(ByteView bytes, size_t offset) {
    return {big_endian_at(bytes, offset), big_endian_at(bytes, offset + 4)};
  }

  void take(ByteView bytes) {
    const auto word_at = [&](size_t offset) {
      return is_big_endian_ ? big_endian_at(bytes, offset)
                            : load_le<uint32_t>(bytes.subspan(offset));
    };
    for (size_t offset = 0; offset < bytes.size(); offset += kFieldBytes) {
      sums_.first += word_at(offset) + sums_.second;
      sums_.second += word_at(offset + 4) + sums_.first;
    }
  }

  const bool is_big_endian_;
  std::pair<uint32_t, uint32_t> sums_;
};

// Frames of an earlier log have another salt.
bool is_frame_of(ByteView header, ByteView frame) {
  return header.size() == kWalHeaderBytes && frame.size() == kFrameBytes &&
         field_at(frame, kSaltInFrame) == field_at(header, kSaltInHeader);
}

uint64_t committed_bytes_under(ByteView header, const File& wal) {
  uint64_t committed = 0;
  RunningSums sums(header);
  for (uint64_t offset = kWalHeaderBytes;; offset += kFrameBytes) {
    const Bytes frame = wal.read(offset, kFrameBytes);
    if (!is_frame_of(header, frame) || !sums.take_and_match(frame)) {
      return committed;
    }
    committed = ends_commit(frame) ? offset + kFrameBytes : committed;
  }
}

// Most of the time it holds stale frames, so it need not be readable.
Bytes read_place_of_mark(const File& wal) {
  Bytes bytes;
  if (const uint64_t size_bytes = wal.size_bytes(); size_bytes > kFrameBytes) {
    runs_without(EIO, [&] { bytes = wal.read(size_bytes - kMarkBytes, kMarkBytes); });
  }
  return bytes;
}

std::optional<FoldMark> find_mark(const File& wal) {
  return FoldMark::decode(read_place_of_mark(wal));
}

bool belies_own_mark(const File& wal) {
  const std::optional<FoldMark> mark = find_mark(wal);
  if (!mark) {
    return false;
  }
  const Bytes header = wal.read(0, kWalHeaderBytes);
  const Bytes& marked = mark->wal_header;
  const auto agrees = [&](size_t at) { return field_at(header, at) == field_at(marked, at); };
  // The first release leaves a mark where it is, and begins another log.
  if (agrees(kMagicInHeader) && !agrees(kSaltInHeader) && !agrees(kSumsInHeader)) {
    return false;
  }
  // A fold's last step zeroes the header, and a write may have been cut short.
  const auto rest = std::ranges::find_if(header, std::identity());
  return !std::equal(rest, header.end(), marked.begin() + (rest - header.begin())) ||
         committed_bytes_under(marked, wal) < mark->log_bytes;
}

// A finished fold needs no log, but the start of its own would undo a part of it.
bool belies(const std::optional<File>& wal, const FoldMark& mark) {
  const bool is_its_log = wal && wal->read(0, kWalHeaderBytes) == mark.wal_header;
  return is_its_log ? committed_bytes(*wal) < mark.log_bytes : !mark.is_finished;
}

}  // namespace

std::optional<FoldMark> FoldMark::decode(ByteView bytes) {
  if (bytes.size() != kMarkBytes) {
    return std::nullopt;
  }
  const Bytes header(bytes.begin(), bytes.begin() + kWalHeaderBytes);
  for (const bool is_finished : {false, true}) {
    FoldMark mark{header, field_at(bytes, kLengthInMark), is_finished};
    if (std::ranges::equal(mark.encode(), bytes)) {
      return mark;
    }
  }
  return std::nullopt;
}

Bytes FoldMark::encode() const {
  Bytes bytes = wal_header;
  append_le(bytes, log_bytes);
  append_le(bytes, checksum(bytes, is_finished ? 1 : 0));
  return bytes;
}

// Such a frame has the database's size after its page's number.
bool ends_commit(ByteView frame_header) { return big_endian_at(frame_header, 4) > 0; }

uint64_t offset_in_database(ByteView frame_header) {
  return (uint64_t{big_endian_at(frame_header, 0)} - 1) * kPageBytes;
}

uint64_t committed_bytes(const File& wal) {
  const Bytes header = wal.read(0, kWalHeaderBytes);
  return header.size() == kWalHeaderBytes ? committed_bytes_under(header, wal) : 0;
}

std::set<uint64_t> logged_pages(const File& wal) {
  const Bytes header = wal.read(0, kWalHeaderBytes);
  std::set<uint64_t> offsets;
  for (uint64_t offset = kWalHeaderBytes;; offset += kFrameBytes) {
    const Bytes frame = wal.read(offset, kFrameBytes);
    if (!is_frame_of(header, frame)) {
      return offsets;
    }
    offsets.insert(offset_in_database(frame));
  }
}

// If there is room, it shares no sector with the log, since the loss of that would hide itself.
void mark_fold(File& wal, const FoldMark& mark) {
  const uint64_t past_log = (mark.log_bytes + kSectorBytes - 1) / kSectorBytes * kSectorBytes;
  const auto write_from = [&](uint64_t earliest) {
    wal.write(std::max(wal.size_bytes(), earliest + kMarkBytes) - kMarkBytes, mark.encode());
  };
  if (!runs_without(ENOSPC, [&] { write_from(past_log); })) {
    write_from(mark.log_bytes);
  }
}

void unmark_fold(File& wal) {
  if (find_mark(wal)) {
    wal.write(wal.size_bytes() - kMarkBytes, Bytes(kMarkBytes));
  }
}

void unmark_fold_again(File& wal) {
  if (const Bytes zeros(kMarkBytes); read_place_of_mark(wal) == zeros) {
    runs_without(ENOSPC, [&] { wal.write(wal.size_bytes() - kMarkBytes, zeros); });
  }
}

std::optional<bool> is_marked(const File& wal) {
  if (wal.size_bytes() > kFrameBytes && read_place_of_mark(wal).empty()) {
    return std::nullopt;
  }
  return find_mark(wal).has_value();
}

void require_marked_log_whole(const std::optional<File>& wal, const std::optional<FoldMark>& kept) {
  if ((wal && belies_own_mark(*wal)) || (kept && belies(wal, *kept))) {
    throw Damage(fmt::format("{} is {}, and the catalog may have only a part of its changes",
                             wal ? wal->path().native() : "the WAL", wal ? "damaged" : "missing"));
  }
}

}  // namespace dedupfs::store
