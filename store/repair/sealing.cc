#include "store/repair/sealing.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <sstream>

#include "store/packs/open_pack.h"
#include "store/packs/pack_directory.h"

namespace dedupfs::store {
namespace {

SealedPacks read_marker(Disk& disk, const Layout& layout) {
  Bytes bytes;
  if (const Path path = layout.repair_marker(); exists(path)) {
    runs_without(EIO, [&] { bytes = File(disk, path, O_RDONLY).read(0, kMiB); });
  }
  std::istringstream lines{std::string(as_text(bytes))};
  SealedPacks sealed;
  int64_t id = 0;
  for (std::string name; lines >> id >> name && parse_digest(name);) {
    sealed[PackId{id}] = *parse_digest(name);
  }
  return sealed;
}

void write_marker(Disk& disk, const Layout& layout, const SealedPacks& sealed) {
  std::string lines;
  for (const auto& [id, name] : sealed) {
    lines += fmt::format("{} {}\n", number(id), to_hex(name));
  }
  replace_file(disk, layout.repair_marker(), as_bytes(lines));
}

// The last payload of an unsealed pack may end in another pack's table.
bool describes(ByteView contents, uint64_t record_bytes) {
  const std::vector<ContentsEntry> entries = decode_contents(contents);
  return !entries.empty() &&
         uint64_t{entries.back().offset} + entries.back().length == record_bytes;
}

// Returns its name, or none if it is empty.
std::optional<Digest> seal_in_place(Disk& disk, const Layout& layout, PackId id) {
  File file(disk, layout.open_pack(id), O_RDWR);
  Bytes bytes(std::min(file.size_bytes(), kMaxPackBytes));
  if (bytes.empty()) {
    return std::nullopt;
  }
  const bool is_readable = file.read_around_damage(0, bytes);
  // If a sync of it has failed, its bytes are only in the kernel's cache, and count as written.
  const auto write_again = [&](size_t offset, size_t length) {
    file.write(offset, ByteView(bytes).subspan(offset, length));
  };
  uint64_t end_of_records = 0;
  scan_records(bytes, [&](size_t offset, const Record& record) {
    write_again(offset, record.stored_length());
    end_of_records = offset + record.stored_length();
  });
  if (const std::optional<ByteView> contents = find_contents(bytes);
      contents && contents->size() == bytes.size() - end_of_records &&
      describes(*contents, end_of_records)) {
    write_again(end_of_records, contents->size());
    file.sync();
    return sha256(*contents);
  }
  // What cannot be read now is kept, since the disk may recover. So is a pack that is all damage,
  // which shows that its chunks are in no other.
  Pack pack{.id = id,
            .record_bytes = is_readable && end_of_records > 0 ? end_of_records : bytes.size()};
  OpenPack(disk, layout, pack).seal(pack);
  return pack.name;
}

}  // namespace

void mark_as_under_repair(Disk& disk, const Layout& layout) {
  write_marker(disk, layout, read_marker(disk, layout));
}

SealedPacks seal_open_packs(Disk& disk, const Layout& layout) {
  make_directory_durably(disk, layout.chunks());
  make_directory_durably(disk, layout.open_packs());
  PackDirectory storage(disk, layout.chunks());
  SealedPacks sealed = read_marker(disk, layout);
  for (const PackId id : list_open_packs(layout)) {
    if (const std::optional<Digest> name = seal_in_place(disk, layout, id)) {
      // Once it has moved, nothing else tells it from a pack that a lost commit has left.
      sealed[id] = *name;
      write_marker(disk, layout, sealed);
      storage.put(*name, layout.open_pack(id));
    } else {
      remove_file(disk, layout.open_pack(id));
    }
  }
  return sealed;
}

}  // namespace dedupfs::store
