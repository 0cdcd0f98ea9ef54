#include "store/packs/open_pack.h"

#include <fcntl.h>

#include <cassert>
#include <charconv>

namespace dedupfs::store {
namespace {

constexpr uint64_t kWritebackBytes = 4 * kMiB;

}  // namespace

std::vector<PackId> list_open_packs(const Layout& layout) {
  std::vector<PackId> ids;
  for (const auto& file : std::filesystem::directory_iterator(layout.open_packs())) {
    const std::string name = file.path().filename();
    int64_t id = 0;
    std::from_chars(name.data(), name.data() + name.size(), id);
    if (file.path() == layout.open_pack(PackId{id})) {
      ids.push_back(PackId{id});
    }
  }
  return ids;
}

OpenPack::OpenPack(Disk& disk, const Layout& layout, PackId id)
    : id_(id), file_(disk, layout.open_pack(id), O_RDWR | O_CREAT | O_TRUNC) {}

OpenPack::OpenPack(Disk& disk, const Layout& layout, const Pack& pack)
    : id_(pack.id),
      file_(disk, layout.open_pack(pack.id), O_RDWR | O_CREAT),
      record_bytes_(pack.record_bytes) {
  Bytes bytes(std::min(record_bytes_, file_.size_bytes()));
  file_.read_around_damage(0, bytes);
  uint64_t listed_bytes = 0;
  scan_records(bytes, [&](size_t offset, const Record& record) {
    // To list a record is to vouch for its id.
    if (record.id != kNoChunk) {
      contents_.push_back(
          contents_entry(ByteView(bytes).subspan(offset, record.stored_length()), offset));
      listed_bytes += record.stored_length();
    }
  });
  is_damaged_ = listed_bytes != record_bytes_;
}

bool OpenPack::takes_records() const {
  return record_bytes_ < kFullPackBytes && contents_.size() < kFullPackRecords &&
         !file_.is_unlinked();
}

Place OpenPack::append(ByteView encoded) {
  assert(record_bytes_ + encoded.size() < kMaxPackBytes);
  try {
    file_.write(record_bytes_, encoded);
  } catch (const Error&) {
    file_.resize(record_bytes_);  // The next mount may need the room that a part of it took.
    throw;
  }
  const ContentsEntry& entry = contents_.emplace_back(contents_entry(encoded, record_bytes_));
  record_bytes_ += encoded.size();
  has_new_records_ = true;
  if (record_bytes_ >= written_back_bytes_ + kWritebackBytes) {
    file_.start_writeback(written_back_bytes_, kWritebackBytes);
    written_back_bytes_ += kWritebackBytes;
  }
  return {.pack = id_, .offset = entry.offset, .length = entry.length};
}

bool OpenPack::is_mostly_raw() const {
  uint64_t raw_bytes = 0;
  for (const ContentsEntry& entry : contents_) {
    raw_bytes += entry.codec == Codec::kRaw ? entry.length : 0;
  }
  return raw_bytes > kFullPackBytes / 2;
}

void OpenPack::sync() {
  const bool had_new_records = has_new_records_.exchange(false);
  file_.sync();
  if (had_new_records) {
    file_.require_in_place();
  }
}

void OpenPack::seal(Pack& pack) {
  const Bytes contents = encode_contents(contents_);
  file_.resize(record_bytes_);
  file_.write(record_bytes_, contents);
  sync();
  pack.name = sha256(contents);
  pack.record_bytes = record_bytes_;
  pack.size_bytes = record_bytes_ + contents.size();
}

}  // namespace dedupfs::store
