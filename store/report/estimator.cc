#include "store/report/estimator.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "store/base/error.h"
#include "store/base/little_endian.h"
#include "store/packs/parity.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kReadBytes = kMiB;

// What a row takes in the catalog, with its index entries and the slack in their pages.
constexpr uint64_t kInodeRowBytes = 56;
constexpr uint64_t kEntryRowBytes = 32;
constexpr double kEntryBytesPerNameByte = 2.35;
constexpr uint64_t kExtentRowBytes = 24;
constexpr uint64_t kChunkRowBytes = 81;
constexpr uint64_t kSketchRowBytes = 39;
constexpr uint64_t kKeyRowBytes = 17;
constexpr uint64_t kEmptyCatalogBytes = 112 * kKiB;
constexpr uint64_t kKeysInMemory = 2'200'000;  // with the default cache size

// Compressed, a copy of the catalog is mostly its addresses and sketch keys.
constexpr double kCopyShareOfFileRows = 0.31;
constexpr double kCopyShareOfChunkRows = 0.8;

constexpr uint64_t kFixedBytes = kMiB + 24 * kKiB;  // the reserve, format.json and directories

uint64_t scaled(uint64_t bytes, double factor) {
  return static_cast<uint64_t>(static_cast<double>(bytes) * factor);
}

}  // namespace

Estimator::Estimator(const Format& format)
    : format_(format), scratch_(R"(
          CREATE TABLE sketch_keys (key INTEGER PRIMARY KEY, base INTEGER);
          CREATE TABLE files (id INTEGER PRIMARY KEY, path BLOB);
          CREATE TABLE addresses (prefix INTEGER PRIMARY KEY);
          CREATE TABLE bases (
            id INTEGER PRIMARY KEY, file INTEGER, offset INTEGER, length INTEGER,
            record_length INTEGER, dependents INTEGER, first_delta_bytes INTEGER
          ))") {}

void Estimator::add_name(size_t name_bytes) {
  row_bytes_ += kEntryRowBytes + scaled(name_bytes, kEntryBytesPerNameByte);
}

void Estimator::add_inode(uint32_t mode, size_t target_bytes) {
  row_bytes_ += kInodeRowBytes + target_bytes;
  const Lock lock(mutex_);
  counters_.totals.files += S_ISREG(mode) ? 1 : 0;
  counters_.totals.directories += S_ISDIR(mode) ? 1 : 0;
}

// Holes are stepped over, as cp does.
void Estimator::add_content(const Path& path, Progress& progress) {
  const File file(Disk::system(), path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
  const uint64_t size_bytes = file.size_bytes();
  int64_t id = 0;
  {
    const Lock lock(mutex_);
    id = counters_.next_inode++;
    scratch_.run("INSERT INTO files VALUES (?, ?)", id, path.native());
    counters_.totals.logical_bytes += size_bytes;
  }
  for (uint64_t done = 0; done < size_bytes;) {
    const off_t data = ::lseek(file.fd(), static_cast<off_t>(done), SEEK_DATA);
    const uint64_t begin = data >= 0 ? data : errno == ENXIO ? size_bytes : done;
    const off_t hole = ::lseek(file.fd(), static_cast<off_t>(begin), SEEK_HOLE);
    const uint64_t end = hole > data && data >= 0 ? hole : size_bytes;
    progress.advance(begin - done);
    add_stretch(file, {id, begin}, end, progress);
    done = end;
  }
}

void Estimator::add_stretch(const File& file, Origin origin, uint64_t end, Progress& progress) {
  while (origin.offset < end) {
    const uint64_t wanted = std::min(end - origin.offset, kReadBytes + 2 * format_.chunker.max_len);
    Bytes bytes = file.read(origin.offset, wanted);
    const bool is_last = origin.offset + wanted == end || bytes.size() < wanted;
    std::vector<size_t> lengths;
    size_t cut = 0;
    while (cut < bytes.size()) {
      const std::optional<size_t> length = chunker_.find_cut(ByteView(bytes).subspan(cut));
      if (!length && !is_last) {
        break;
      }
      cut += lengths.emplace_back(length.value_or(bytes.size() - cut));
    }
    pool_.submit(wanted, [this, origin, lengths, bytes = std::move(bytes)] {
      try {
        size_t at = 0;
        for (const size_t length : lengths) {
          add_chunk(ByteView(bytes).subspan(at, length), {origin.file, origin.offset + at});
          at += length;
        }
      } catch (...) {
        const Lock lock(mutex_);
        failure_ = std::current_exception();
      }
    });
    progress.advance(cut);
    origin.offset = is_last ? end : origin.offset + cut;
  }
}

void Estimator::add_chunk(ByteView bytes, Origin origin) {
  if (is_all_zero(bytes)) {
    return;
  }
  Chunk chunk{.address = sha256(bytes), .length = static_cast<uint32_t>(bytes.size()), .refs = 1};
  {
    const Lock lock(mutex_);
    ++extents_;
    counters_.totals.mapped_bytes += chunk.length;
    if (scratch_.run("INSERT OR IGNORE INTO addresses VALUES (?)",
                     load_le<uint64_t>(chunk.address)) == 0) {
      return;
    }
    chunk.id = ChunkId{counters_.next_chunk++};
  }
  const std::optional<chunker::Sketch> sketch =
      format_.deltas ? chunker::sketch(bytes) : std::nullopt;
  std::optional<Claims::Claim> claim;
  std::optional<Chunk> base;
  Bytes base_bytes;
  if (sketch) {
    claim.emplace(similar_, std::vector<uint64_t>(sketch->begin(), sketch->end()));
    base = find_base(*sketch, base_bytes);
  }
  const Encoding encoding =
      base ? encoder_.next_version(bytes, *base, base_bytes) : encoder_.full(bytes);
  chunk.place.length = static_cast<uint32_t>(encoding.stored_length(bytes));
  chunk.base = base && encoding.codec == Codec::kDelta ? base->id : kNoChunk;
  note_chunk(chunk, origin, sketch);
}

std::optional<Chunk> Estimator::find_base(const chunker::Sketch& sketch, Bytes& bytes) {
  Chunk base;
  std::string path;
  uint64_t offset = 0;
  {
    const Lock lock(mutex_);
    std::vector<ChunkId> votes;
    for (const auto key : sketch) {
      if (auto id = scratch_.value<ChunkId>("SELECT base FROM sketch_keys WHERE key = ?", key)) {
        votes.push_back(*id);
      }
    }
    const std::vector<ChunkId> similar = rank_by_votes(votes);
    Rows rows = scratch_.query(R"(
        SELECT bases.id, path, offset, length, record_length, dependents, first_delta_bytes
        FROM bases JOIN files ON files.id = file WHERE bases.id = ?)",
                               similar.empty() ? kNoChunk : similar.front());
    if (!rows.next()) {
      return std::nullopt;
    }
    rows.read(base.id, path, offset, base.length, base.place.length, base.dependents,
              base.first_delta_bytes);
  }
  try {
    bytes = File(Disk::system(), path, O_RDONLY | O_NONBLOCK).read(offset, base.length);
    return base;
  } catch (const Error&) {
    return std::nullopt;
  }
}

void Estimator::note_chunk(const Chunk& chunk, Origin origin,
                           const std::optional<chunker::Sketch>& sketch) {
  const Lock lock(mutex_);
  tally(chunk, +1, counters_.totals);
  if (chunk.is_delta()) {
    scratch_.run(R"(
        UPDATE bases SET dependents = dependents + 1,
                         first_delta_bytes = iif(dependents = 0, ?, first_delta_bytes)
        WHERE id = ?)",
                 chunk.place.length, chunk.base);
  } else if (sketch) {
    scratch_.run("INSERT INTO bases VALUES (?, ?, ?, ?, ?, 0, 0)", chunk.id, origin.file,
                 origin.offset, chunk.length, chunk.place.length);
    for (const auto key : *sketch) {
      scratch_.run("INSERT OR REPLACE INTO sketch_keys VALUES (?, ?)", key, chunk.id);
    }
    ++sketched_;
  }
}

Statistics Estimator::finish() {
  pool_.wait_until_idle();
  const Lock lock(mutex_);
  if (failure_) {
    std::rethrow_exception(failure_);
  }
  Statistics result{counters_.totals};
  result.totals.record_bytes = result.totals.stored_bytes;
  const uint64_t chunks = result.totals.chunks;
  const uint64_t file_rows = row_bytes_ + extents_ * kExtentRowBytes;
  const uint64_t keys = chunks + sketched_ * std::tuple_size_v<chunker::Sketch>;
  const uint64_t chunk_rows = chunks * kChunkRowBytes + sketched_ * kSketchRowBytes +
                              (keys - std::min(keys, kKeysInMemory)) * kKeyRowBytes;
  result.catalog_bytes = kEmptyCatalogBytes + file_rows + chunk_rows;
  result.backup_bytes =
      scaled(file_rows, kCopyShareOfFileRows) + scaled(chunk_rows, kCopyShareOfChunkRows);
  const uint64_t pack_bytes = result.totals.stored_bytes + chunks * ContentsEntry::kEncodedBytes;
  for (uint64_t left = format_.parity() > 0 ? pack_bytes : 0; left > 0;) {
    const uint64_t bytes = std::min(left, kFullPackBytes);
    result.parity_bytes += ParityShape::of(bytes, false, format_.parity_percent).file_bytes();
    left -= bytes;
  }
  result.disk_bytes =
      pack_bytes + result.parity_bytes + result.catalog_bytes + result.backup_bytes + kFixedBytes;
  return result;
}

}  // namespace dedupfs::store
