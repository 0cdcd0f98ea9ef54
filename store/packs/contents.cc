#include "store/packs/contents.h"

#include <algorithm>
#include <map>

#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kPackMagic = "ddfspack";
constexpr size_t kPackIdBytes = 16;
static_assert(kContentsTrailerBytes == sizeof(uint32_t) + kPackMagic.size());

}  // namespace

ContentsEntry contents_entry(ByteView encoded, uint64_t offset) {
  const Record record = decode_header(encoded);
  return {.address = record.address,
          .codec = record.codec,
          .offset = static_cast<uint32_t>(offset),
          .length = static_cast<uint32_t>(encoded.size()),
          .checksum = record_checksum(encoded)};
}

Bytes encode_contents(const std::vector<ContentsEntry>& entries) {
  Bytes bytes(kPackIdBytes);
  fill_random(bytes);
  for (const ContentsEntry& entry : entries) {
    append(bytes, entry.address);
    append_le(bytes, static_cast<uint8_t>(entry.codec));
    append_le(bytes, entry.offset);
    append_le(bytes, entry.length);
    append_le(bytes, entry.checksum);
  }
  append_le(bytes, static_cast<uint32_t>(entries.size()));
  append(bytes, as_bytes(kPackMagic));
  return bytes;
}

uint64_t contents_bytes(ByteView end_of_pack) {
  if (end_of_pack.size() < kContentsTrailerBytes || !as_text(end_of_pack).ends_with(kPackMagic)) {
    return 0;
  }
  const uint64_t count = load_le<uint32_t>(end_of_pack.last(kContentsTrailerBytes));
  return kPackIdBytes + count * ContentsEntry::kEncodedBytes + kContentsTrailerBytes;
}

std::optional<ByteView> find_contents(ByteView pack) {
  const uint64_t length = contents_bytes(pack);
  return length > 0 && length <= pack.size() ? std::optional(pack.last(length)) : std::nullopt;
}

std::vector<ContentsEntry> decode_contents(ByteView contents) {
  std::vector<ContentsEntry> entries;
  for (ByteView rest = contents.subspan(kPackIdBytes); rest.size() > kContentsTrailerBytes;
       rest = rest.subspan(ContentsEntry::kEncodedBytes)) {
    ContentsEntry& entry = entries.emplace_back();
    std::copy_n(rest.begin(), sizeof(Digest), entry.address.begin());
    entry.codec = Codec{rest[32]};
    entry.offset = load_le<uint32_t>(rest.subspan(33));
    entry.length = load_le<uint32_t>(rest.subspan(37));
    entry.checksum = load_le<uint64_t>(rest.subspan(41));
  }
  return entries;
}

std::optional<std::vector<ContentsEntry>> read_contents(const Digest& name, uint64_t size_bytes,
                                                        const ReadFrom& read_from) {
  constexpr uint64_t kUsualBytes = 16 * kKiB;
  Bytes end = read_from(size_bytes - std::min(size_bytes, kUsualBytes));
  if (const uint64_t length = contents_bytes(end); length > end.size() && length <= size_bytes) {
    end = read_from(size_bytes - length);
  }
  const std::optional<ByteView> contents = find_contents(end);
  return contents && sha256(*contents) == name ? std::optional(decode_contents(*contents))
                                               : std::nullopt;
}

// An intact record may still be another's, if the disk has written a sector to the wrong place.
bool is_whole_pack(const Digest& name, ByteView pack) {
  const std::optional<ByteView> contents = find_contents(pack);
  if (!contents || sha256(*contents) != name) {
    return false;
  }
  std::map<size_t, ContentsEntry> entries;
  uint64_t intact_bytes = 0;
  scan_records(pack, [&](size_t offset, const Record& record) {
    entries[offset] = contents_entry(pack.subspan(offset, record.stored_length()), offset);
    intact_bytes += record.stored_length();
  });
  return intact_bytes + contents->size() == pack.size() &&
         std::ranges::all_of(decode_contents(*contents), [&](const ContentsEntry& entry) {
           const auto found = entries.find(entry.offset);
           return found != entries.end() && found->second == entry;
         });
}

}  // namespace dedupfs::store
