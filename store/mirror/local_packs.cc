#include "store/mirror/local_packs.h"

#include <fcntl.h>

namespace dedupfs::store {
namespace {

// Leaves out what a missing file or a bad sector would throw.
void as_far_as_readable(const std::function<void()>& read) {
  try {
    read();
  } catch (const Error& error) {
    if (error.code() != ENOENT && !means_unreadable(error.code())) {
      throw;
    }
  }
}

}  // namespace

bool LocalPacks::read(const Pack& pack, Bytes& bytes) {
  const Digest name = pack.key().name;
  bytes.resize(pack.size_bytes);
  as_far_as_readable(
      [&] { File(disk_, directory_.path_of(name), O_RDONLY).read_around_damage(0, bytes); });
  const bool was_whole = is_whole_pack(name, bytes);
  if (std::optional<Bytes> rebuilt = was_whole ? std::nullopt : directory_.rebuild_all(name)) {
    bytes = *std::move(rebuilt);
  }
  const std::vector<uint64_t> forged = proves() ? find_forged_(bytes) : std::vector<uint64_t>();
  if (was_whole && forged.empty()) {
    return true;
  }
  for (const uint64_t offset : forged) {
    bytes.at(offset) ^= 1;  // It is then damaged like any other.
  }
  const Lock lock(mutex_);
  damaged_[pack.id] = pack;
  return is_whole_pack(name, bytes);
}

bool LocalPacks::has_same(const Digest& name, ByteView bytes) {
  Bytes own;
  as_far_as_readable(
      [&] { own = File(disk_, directory_.path_of(name), O_RDONLY).read(0, bytes.size()); });
  return std::ranges::equal(own, bytes);
}

LocalPacks::Contents LocalPacks::contents(const Pack& pack) {
  const Digest name = pack.key().name;
  std::optional<std::vector<ContentsEntry>> entries;
  as_far_as_readable([&] {
    const File file(disk_, directory_.path_of(name), O_RDONLY);
    entries = read_contents(name, pack.size_bytes, [&](uint64_t begin) {
      return file.read(begin, pack.size_bytes - begin);
    });
  });
  Bytes bytes;
  if (!entries) {
    read(pack, bytes);
    entries = read_contents(name, bytes.size(), [&](uint64_t begin) {
      return Bytes(bytes.begin() + static_cast<ptrdiff_t>(begin), bytes.end());
    });
  }
  if (!entries) {
    entries.emplace();
    scan_records(bytes, [&](size_t offset, const Record& record) {
      entries->push_back(
          contents_entry(ByteView(bytes).subspan(offset, record.stored_length()), offset));
    });
  }
  // The table of a pack that was damaged while it was open has gaps.
  uint64_t listed_bytes = 0;
  for (const ContentsEntry& entry : *entries) {
    listed_bytes += entry.length;
  }
  if (listed_bytes != pack.record_bytes) {
    const Lock lock(mutex_);
    damaged_[pack.id] = pack;
  }
  return {*std::move(entries), listed_bytes == pack.record_bytes};
}

std::vector<Pack> LocalPacks::take_damaged() {
  const Lock lock(mutex_);
  std::vector<Pack> packs;
  for (const auto& [id, pack] : std::exchange(damaged_, {})) {
    packs.push_back(pack);
  }
  return packs;
}

}  // namespace dedupfs::store
